"""Why a result is missing or needs care. Stored results hold these numbers: never renumber."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of one fit. Only OK and AT_BOUNDARY come with a value."""

    OK = 0
    ABSENT = 1
    TOO_FEW_OBSERVATIONS = 2
    DEGENERATE = 3
    AT_BOUNDARY = 4
    NOT_CONVERGED = 5
    MISSING_INPUT = 6
    NOT_COMPUTED = 7
    NOT_SELECTED = 8

    @property
    def has_value(self) -> bool:
        return self in (Status.OK, Status.AT_BOUNDARY)
