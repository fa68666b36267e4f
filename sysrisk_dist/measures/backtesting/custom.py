"""A user's own function as a forecaster of each firm's loss.

def forecast(past, horizon, level, **parameters) -> float
def fit(past, **parameters) -> anything        optional; `forecast` then takes `fitted` too
"""

import importlib
import importlib.util
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

import xarray as xr

from sysrisk_dist.errors import InputError, suggest
from sysrisk_dist.forecasts.forecaster import Forecaster, Past
from sysrisk_dist.graph.plan import Part, Piece, Plan
from sysrisk_dist.graph.windows import Span

_FUNCTIONS = ("function", "fit")


class Custom(Forecaster):
    target = "the firm's loss"

    function: Callable[..., float]
    estimator: Callable[..., Any] | None
    parameters: dict[str, Any]

    @classmethod
    def load(cls, values: Mapping[str, Any], key: str) -> Self:
        """Find the functions, and check that they take what they will be given."""
        parameters = {name: value for name, value in values.items() if name not in _FUNCTIONS}
        function = _located(values["function"], f"{key}.function")
        estimator = _located(values["fit"], f"{key}.fit") if "fit" in values else None
        more = {} if estimator is None else {"fitted": None}
        _check_call(function, ("past", "horizon", "level"), parameters | more, f"{key}.function")
        if estimator is not None:
            _check_call(estimator, ("past",), parameters, f"{key}.fit")
        return cls(function=function, estimator=estimator, parameters=parameters)

    def inputs(self, plan: Plan, panel: xr.Dataset, span: Span) -> dict[str, Piece | Part]:
        return {name: span.history(name) for name in ("market_returns", "state") if name in panel}

    def fit(self, past: Past) -> Any:
        # In a dict, so that the backtest reads no meaning into what the user returns.
        return {} if self.estimator is None else {"fitted": self.estimator(past, **self.parameters)}

    def forecast(self, past: Past, fitted: Any) -> Any:
        given = self.parameters | fitted
        return [
            [float(self.function(past, horizon, level, **given)) for level in past.levels]
            for horizon in past.horizons
        ]


def _check_call(
    function: Callable[..., Any], leading: tuple[str, ...], named: dict[str, Any], key: str
) -> None:
    try:
        inspect.signature(function).bind(*leading, **named)
    except TypeError as error:
        call = ", ".join([*leading, *(f"{name}=..." for name in named)])
        raise InputError(f"{key} is called with ({call}): {error}. Change one of them.") from None


def _located(given: Any, key: str) -> Callable[..., Any]:
    if callable(given):
        return given
    home, _, name = str(given).rpartition(":")
    if not home:
        raise InputError(f'{key} = {given!r}: write "FILE.py:NAME" or "MODULE:NAME".')
    if home.endswith(".py") and not Path(home).is_file():
        raise InputError(f"{key}: no file {Path(home).absolute()}. Check the path.")
    try:
        if spec := home.endswith(".py") and importlib.util.spec_from_file_location("model", home):
            # Kept out of sys.modules, so that it travels by value and workers need no copy.
            module = importlib.util.module_from_spec(spec)
            exec(compile(Path(home).read_bytes(), home, "exec"), vars(module))
        else:
            module = importlib.import_module(home)
    except Exception as error:
        raise InputError(f"{key}: importing {home} raised {error!r}. Correct it.") from None
    functions = {word: member for word, member in vars(module).items() if callable(member)}
    if name not in functions:
        raise InputError(f"{key}: {home} has no function '{name}'. {suggest(name, functions)}")
    return functions[name]


def described(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A model's table as a job file holds it: functions by name, and files by their full path."""

    def text(given: Any) -> Any:
        if isinstance(given, list):
            return [text(one) for one in given]
        if callable(given):
            named = given if hasattr(given, "__qualname__") else type(given)
            return f"{named.__module__}:{named.__qualname__}"
        home, _, name = str(given).rpartition(":")
        return f"{Path(home).absolute()}:{name}" if home.endswith(".py") else given

    return {key: text(value) if key in _FUNCTIONS else value for key, value in parameters.items()}
