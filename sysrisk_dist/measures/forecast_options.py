"""The horizons and confidence levels of a forecast: one number or a list, kept in order."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


Horizons = Annotated[
    list[Annotated[int, Field(ge=1)]],
    Field(min_length=1),
    BeforeValidator(_listed),
    AfterValidator(lambda values: sorted(set(values))),
]
Levels = Annotated[
    list[Annotated[float, Field(ge=0.5, lt=1.0)]],
    Field(min_length=1),
    BeforeValidator(_listed),
    AfterValidator(lambda values: sorted(set(values))),
]
