"""Links between firms."""
