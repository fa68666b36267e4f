"""The lazy view of a plan: a Dataset of Dask arrays whose chunks are the plan's tasks."""

import itertools
import uuid
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from sysrisk_dist.graph.call import call
from sysrisk_dist.graph.plan import Block, Part, Piece, Plan, Task, fitted, map_leaves


class _Input:
    """Stands for the n-th dependency of a Dask task."""

    def __init__(self, position: int, name: str | None = None, index: Any = ...) -> None:
        self.position, self.name, self.index = position, name, index

    def pick(self, inputs: tuple[Any, ...]) -> Any:
        value = inputs[self.position]
        return value if self.name is None else value[self.name][self.index]


class _Call:
    """A task whose arguments Dask cannot mistake for keys or nested tasks."""

    def __init__(self, function: Callable[..., Any], arguments: dict[str, Any]) -> None:
        self.function, self.arguments = function, arguments

    def __call__(self, *inputs: Any) -> Block:
        def fill(leaf: Any) -> Any:
            return leaf.pick(inputs) if isinstance(leaf, _Input) else leaf

        return call(self.function, map_leaves(fill, self.arguments))


def lazy_dataset(plan: Plan) -> xr.Dataset:
    """Return the plan's result with nothing computed."""
    token = uuid.uuid4().hex
    layer = f"{plan.name}-{token}"
    keys = {task: (layer, position) for position, task in enumerate(plan.tasks)}
    slices: list[Any] = []
    tasks: dict[Any, Any] = {keys[task]: _dask_task(task, keys, slices) for task in plan.tasks}
    graph = HighLevelGraph.from_collections(layer, tasks, dependencies=slices)
    result = plan.skeleton()
    for name, output in plan.outputs.items():
        array = _variable(plan, name, f"{plan.name}-{name}-{token}", keys, graph)
        result[name] = xr.Variable(output.dims, array, output.attrs)
    return result


def _dask_task(task: Task, keys: dict[Task, Any], slices: list[da.Array]) -> tuple[Any, ...]:
    inputs: dict[Any, int] = {}

    def link(leaf: Any) -> Any:
        if isinstance(leaf, Part):
            return _Input(inputs.setdefault(keys[leaf.task], len(inputs)), leaf.name, leaf.index)
        if isinstance(leaf, Task):
            return _Input(inputs.setdefault(keys[leaf], len(inputs)))
        if not isinstance(leaf, Piece):
            return leaf
        data = leaf.sliced().data
        if not isinstance(data, da.Array):
            return data
        slices.append(data.rechunk(-1))
        return _Input(inputs.setdefault((slices[-1].name, *[0] * data.ndim), len(inputs)))

    return (_Call(task.function, map_leaves(link, task.arguments)), *inputs)


def _variable(
    plan: Plan, name: str, label: str, keys: dict[Task, Any], graph: HighLevelGraph
) -> da.Array:
    output = plan.declared[name]
    cells = {task: plan.cell(task, name) for task in plan.tasks if name in task.writes}
    edges = [
        sorted({0, size, *(edge for c in cells.values() for edge in (c[axis].start, c[axis].stop))})
        for axis, size in enumerate(plan.shape(name))
    ]
    writers = {tuple(part.start for part in cell): task for task, cell in cells.items()}
    chunks: dict[Any, Any] = {}
    for position in itertools.product(*(range(len(axis) - 1) for axis in edges)):
        cell = tuple(slice(axis[i], axis[i + 1]) for axis, i in zip(edges, position, strict=True))
        task = writers.get(tuple(part.start for part in cell))
        if task is None:
            shape = [part.stop - part.start for part in cell]
            chunks[label, *position] = (partial(np.full, shape, output.fill, output.dtype),)
        elif cells[task] == cell:
            pick = partial(fitted, name=name, cell=cell, dtype=output.dtype)
            chunks[label, *position] = (pick, keys[task])
        else:
            raise ValueError(f"the tasks that write '{name}' do not form a grid")
    layer = next(iter(keys.values()))[0]
    whole = HighLevelGraph({**graph.layers, label: chunks}, {**graph.dependencies, label: {layer}})
    sizes = tuple(tuple(np.diff(axis).tolist()) for axis in edges)
    return da.Array(whole, label, sizes, meta=np.empty((0,) * len(sizes), output.dtype))
