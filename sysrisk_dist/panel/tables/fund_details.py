"""What a database of funds knows beyond their returns and assets."""

from sysrisk_dist.panel.tables import Column, Table

FUND_DETAILS = Table(
    "fund_details",
    "each fund's launch, and why it stopped reporting",
    {
        "institution": Column("text", "fund", aliases=("fund", "name")),
        "inception": Column(
            "date", "launch date", required=False, blanks=True, aliases=("inception date",)
        ),
        "liquidated": Column(
            "flag", "0 if it stopped reporting for another reason", required=False, blanks=True
        ),
    },
)
