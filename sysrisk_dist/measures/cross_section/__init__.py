"""Each firm's share in the system's risk."""
