"""The result folder: finished blocks, the lock and the Zarr store."""
