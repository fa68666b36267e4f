"""Use one measure's results as the input of another, inside the other's plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysrisk_dist.graph.plan import Plan, Task, fitted
from sysrisk_dist.kernels import Array


@dataclass(frozen=True)
class Tiles:
    """An array in pieces, which are placeholders until their task runs."""

    shape: tuple[int, ...]
    cells: list[tuple[slice, ...]]
    pieces: list[Any]

    def joined(self) -> Array:
        whole = np.full(self.shape, np.nan)
        for cell, piece in zip(self.cells, self.pieces, strict=True):
            whole[cell] = fitted({"piece": piece}, "piece", cell, whole.dtype)
        return whole


def nest(inner: Plan, names: Sequence[str], outer: Plan) -> dict[str, Tiles]:
    """Move the tasks behind the outputs `names` into `outer`, where they write nothing.

    Their arguments stay the same, so a run that has both measures computes them once.
    """
    tiles, needed = {}, set[Task]()
    for name in names:
        writers = [task for task in inner.tasks if name in task.writes]
        cells = [inner.cell(task, name) for task in writers]
        tiles[name] = Tiles(inner.shape(name), cells, [task.part(name) for task in writers])
        needed.update(writers)
    for task in reversed(inner.tasks):
        if task in needed:
            needed.update(task.needs())
    for task in inner.tasks:
        if task in needed:
            task.about, task.region, task.writes = inner.describe(task), {}, ()
            outer.tasks.append(task)
    outer.notes += [f"{inner.name}: {note}" for note in inner.notes]
    return tiles
