"""Write plans' stored blocks into a Zarr store, without ever holding a large result in memory."""

import json
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import zarr

from sysrisk_dist.graph.plan import Block, Plan, Task, fitted
from sysrisk_dist.locations import zarr_store
from sysrisk_dist.status import Status

BUFFER_BYTES = 256 * 2**20  # Variables are gathered in memory up to this; the rest stream.
_CHUNK_BYTES = 8 * 2**20


def write_store(
    url: str,
    plans: Sequence[Plan],
    block_of: Callable[[Task], Block | None],
    attrs: Mapping[str, Any],
) -> None:
    """Write a group per plan. A task without a block leaves NaN and the status `not_computed`."""
    store = zarr_store(url, read_only=False)
    root = zarr.open_group(store, mode="w-", zarr_format=3, attributes=dict(attrs))
    with warnings.catch_warnings():
        # Zarr warns that its format has no standard for these yet. All its readers know them.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        warnings.filterwarnings("ignore", "The data type")
        for plan in plans:
            plan.skeleton().to_zarr(store, group=plan.name, mode="w-", consolidated=False)
            group = root[plan.name]
            assert isinstance(group, zarr.Group)
            _fill(group, plan, block_of)
        zarr.consolidate_metadata(store)


def _fill(group: zarr.Group, plan: Plan, block_of: Callable[[Task], Block | None]) -> None:
    outputs, budget = plan.outputs, BUFFER_BYTES
    arrays: dict[str, Any] = {}
    buffers: Block = {}
    for name in sorted(outputs, key=plan.nbytes):
        output, budget = outputs[name], budget - plan.nbytes(name)
        if budget >= 0:
            buffers[name] = np.full(plan.shape(name), output.fill, output.dtype)
        arrays[name] = group.create_array(
            name,
            shape=plan.shape(name),
            chunks=_chunks(plan, name, name in buffers),
            dtype=output.dtype,
            fill_value=output.fill,
            dimension_names=output.dims,
            attributes=output.attrs,
        )
    counts = {name: np.zeros(len(Status), int) for name in outputs if outputs[name].is_status}
    for task in plan.tasks:
        block = block_of(task) if task.writes else None
        if block is None:
            continue
        for name in task.writes:
            cell = plan.cell(task, name)
            values = fitted(block, name, cell, outputs[name].dtype)
            buffers.get(name, arrays[name])[cell] = values
            if name in counts:
                counts[name] += np.bincount(values.ravel(), minlength=len(Status))
    for name, values in buffers.items():
        arrays[name][...] = values
    for name, tally in counts.items():
        tally[Status.NOT_COMPUTED] += math.prod(plan.shape(name)) - tally.sum()
    summary = {
        name: {code.name.lower(): int(tally[code]) for code in Status if tally[code]}
        for name, tally in counts.items()
    }
    group.update_attributes({"status_counts": json.dumps(summary)})


def _chunks(plan: Plan, name: str, buffered: bool) -> tuple[int, ...]:
    """A streamed variable is chunked like its blocks, so that each write touches few chunks."""
    sizes = list(plan.shape(name))
    if not buffered:
        cells = [plan.cell(task, name) for task in plan.tasks if name in task.writes]
        sizes = [max(part.stop - part.start for part in axis) for axis in zip(*cells, strict=True)]
    while math.prod(sizes) * plan.declared[name].dtype.itemsize > _CHUNK_BYTES:
        longest = sizes.index(max(sizes))
        sizes[longest] = (sizes[longest] + 1) // 2
    return tuple(max(size, 1) for size in sizes)
