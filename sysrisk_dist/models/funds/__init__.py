"""Models of the reported returns of funds. Arrays are funds x dates, with NaN in gaps."""
