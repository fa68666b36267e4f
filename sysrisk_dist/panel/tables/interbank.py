"""Tables that describe a network of interbank loans."""

from sysrisk_dist.panel.tables import Column, Table

INTERBANK_BANKS = Table(
    "interbank_banks",
    "the banks of an interbank network",
    {
        "bank": Column("text", "name of the bank", aliases=("institution", "name", "firm")),
        "capital": Column("number", "capital", low=0.0, aliases=("equity", "cet1")),
        "total_assets": Column("number", "total assets", required=False, blanks=True, low=0.0),
        "lending": Column(
            "number", "all loans to banks", required=False, low=0.0, aliases=("interbank assets",)
        ),
        "borrowing": Column(
            "number",
            "all debts to banks",
            required=False,
            low=0.0,
            aliases=("interbank liabilities",),
        ),
        "lgd": Column(
            "number", "loss given its default", required=False, blanks=True, low=0.0, high=1.0
        ),
    },
)

INTERBANK_LOANS = Table(
    "interbank_loans",
    "loans between banks",
    {
        "lender": Column("text", "bank that holds the claim", aliases=("creditor",)),
        "borrower": Column("text", "bank that owes", aliases=("debtor",)),
        "amount": Column("number", "gross exposure", low=0.0, aliases=("exposure",)),
    },
)
