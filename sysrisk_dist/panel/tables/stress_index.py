"""An index of financial stress, against which measures are tested."""

from sysrisk_dist.panel.tables import Column, Table

STRESS_INDEX = Table(
    "stress_index",
    "an index of financial stress",
    {
        "date": Column("date", "date of the value", aliases=("observation date", "time")),
        "value": Column("number", "level of the index", blanks=True, aliases=("index", "stress")),
    },
    known_at="date",
)
