"""Users' files to a panel."""
