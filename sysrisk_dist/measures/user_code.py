"""Functions of the user's own, given as such or as "FILE.py:NAME" or "MODULE:NAME"."""

import importlib
import importlib.util
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sysrisk_dist.errors import InputError, suggest


def check_call(
    function: Callable[..., Any], leading: tuple[str, ...], named: dict[str, Any], key: str
) -> None:
    try:
        inspect.signature(function).bind(*leading, **named)
    except TypeError as error:
        call = ", ".join([*leading, *(f"{name}=..." for name in named)])
        raise InputError(f"{key} is called with ({call}): {error}. Change one of them.") from None


def located(given: Any, key: str) -> Callable[..., Any]:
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


def as_text(given: Any) -> Any:
    """As a job file holds it: a function by name, and a file by its full path."""
    if isinstance(given, list):
        return [as_text(one) for one in given]
    if callable(given):
        named = given if hasattr(given, "__qualname__") else type(given)
        return f"{named.__module__}:{named.__qualname__}"
    home, _, name = str(given).rpartition(":")
    return f"{Path(home).absolute()}:{name}" if home.endswith(".py") else given
