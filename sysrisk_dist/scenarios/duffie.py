"""The eight example stresses of Duffie (2011), as listed by Bisias et al. (2012), D.3.

The survey gives the sizes. The directions are this project's choice.
"""

DEFAULT = "default"  # The factor that moves for one counterparty at a time.

# Stress: (factor, move).
EXAMPLE_STRESSES = {
    "single default": (DEFAULT, 1.0),
    "credit spreads +4 points": ("credit_spreads", 0.04),
    "dollar yields +4 points": ("dollar_yields", 0.04),
    "dollar -25%": ("dollar", -0.25),
    "euro -25%": ("euro", -0.25),
    "real estate -25%": ("real_estate", -0.25),
    "energy +50%": ("energy", 0.5),
    "equities -50%": ("equities", -0.5),
}
