"""Speed targets, measured side by side. `python -m benchmarks [NAME...]` prints the table."""
