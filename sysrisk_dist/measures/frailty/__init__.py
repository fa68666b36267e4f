"""The factor model of default counts, macro series and market-implied PDs."""
