"""Random streams that depend on what is simulated, never on where or in which order."""

import hashlib

import numpy as np


def stream(
    seed: int, measure: str, date: np.datetime64 | None = None, label: str = "", block: int = 0
) -> np.random.Generator:
    """Return the generator for one measure, date, institution and block of replications."""
    when = "" if date is None else np.datetime_as_string(date, unit="s")
    key = hashlib.sha256(repr((int(seed), measure, str(when), str(label), int(block))).encode())
    return np.random.Generator(np.random.PCG64(int.from_bytes(key.digest()[:16], "little")))


def replication_blocks(total: int, size: int) -> list[int]:
    """Split replications into blocks of `size`; the last takes the rest."""
    return [min(size, total - start) for start in range(0, total, size)]
