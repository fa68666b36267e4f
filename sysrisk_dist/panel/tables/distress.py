"""Optional inputs of the distress insurance premium."""

from sysrisk_dist.panel.tables import Column, Table

PHYSICAL_PD = Table(
    "physical_pd",
    "physical probabilities of default",
    {
        "date": Column("date", "date on which the PD became known", aliases=("time",)),
        "institution": Column("text", "the firm", aliases=("firm", "name", "ticker")),
        "pd": Column("number", "one-year PD, as a decimal", low=0.0, high=1.0, aliases=("edf",)),
    },
    known_at="date",
)

MACRO_HISTORY = Table(
    "macro_history",
    "a longer sample of the state variables and the market index",
    {
        "date": Column("date", "date of the value", aliases=("time",)),
        "variable": Column("text", "a state variable, or 'market'", aliases=("name", "series")),
        "value": Column("number", "its value; for the market, the index level", blanks=True),
    },
    known_at="date",
)
