"""Make the results' chunks from blocks. Only those whose blocks have changed are made."""

import hashlib
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysrisk_dist.graph.plan import Output, Plan, Task, fitted
from sysrisk_dist.graph.tiles import Position, box, boxes_under, overlap
from sysrisk_dist.status import Status
from sysrisk_dist.store.blocks import BlockStore, Shelf, Source
from sysrisk_dist.store.chunks import Grid, chunk_key, chunk_shape, encode
from sysrisk_dist.store.files import checksum
from sysrisk_dist.store.manifest import STAGED

Cell = tuple[slice, ...]
Entries = dict[str, list[Any]]  # As in a manifest's `files`.
# Runs a function on each item, on the workers if it can. An answer is None where they could not.
Spread = Callable[[Callable[[Any], Any], list[Any]], list[Any]]

_BYTES_A_TASK = 32 * 2**20


@dataclass(frozen=True)
class _Order:
    """One chunk of several variables."""

    chunks: tuple[int, ...]
    own: Cell
    targets: dict[str, tuple[Output, str, str, str]]  # By variable: key, recipe, stored checksum.
    parts: list[tuple[Source, Cell]]

    @property
    def nbytes(self) -> int:
        return 8 * math.prod(self.chunks) * len(self.targets)


def grids_of(plan: Plan) -> dict[str, Grid]:
    return {
        name: Grid(output.dims, shape, chunk_shape(output.dims, shape), output.dtype.str)
        for name, output in plan.outputs.items()
        for shape in [plan.shape(name)]
    }


def stage_chunks(
    plans: list[Plan], digests: Mapping[Task, str], blocks: BlockStore, spread: Spread
) -> Entries:
    """Return every chunk's entry. A task without a block leaves NaN and `not_computed`."""
    entries: Entries = {}
    batches: list[list[_Order]] = []
    room = 0
    for plan in plans:
        for order in _orders(plan, digests, blocks, entries):
            if room < order.nbytes:
                batches.append([])
                room = _BYTES_A_TASK
            batches[-1].append(order)
            room -= order.nbytes
    work = [(blocks.shelf, batch) for batch in batches]
    for one, made in zip(work, spread(_by_worker, work), strict=True):
        blocks.guard()
        entries |= _assemble(*one) if made is None else made
    return entries


def _orders(
    plan: Plan, digests: Mapping[Task, str], blocks: BlockStore, unchanged: Entries
) -> Iterator[_Order]:
    grids = grids_of(plan)
    for names, tasks in plan.sheets():
        grid = grids[names[0]]
        reaching: dict[Position, list[tuple[str, Cell]]] = defaultdict(list)
        for task in tasks:
            if task in digests:
                cell = plan.cell(task, names[0])
                for position, _ in boxes_under(cell, grid.edges):
                    reaching[position].append((digests[task], cell))
        for position in itertools.product(*(range(len(cuts) - 1) for cuts in grid.edges)):
            own, targets = box(position, grid.edges), {}
            made_of = hashlib.sha256(repr((grid.chunks, own, reaching[position])).encode()).digest()
            for name in names:
                key = chunk_key(plan.name, name, position)
                recipe = checksum(made_of + key.encode())
                old = (
                    ["", ""] if key in blocks.damaged else blocks.committed.files.get(key, ["", ""])
                )
                if old[1] == recipe:
                    unchanged[key] = old
                else:
                    targets[name] = plan.declared[name], key, recipe, old[0]
            if targets:
                parts = [(blocks.source(digest), cell) for digest, cell in reaching[position]]
                yield _Order(grid.chunks, own, targets, parts)


def _by_worker(work: tuple[Shelf, list[_Order]]) -> Entries:
    work[0].check()
    return _assemble(*work)


def _assemble(shelf: Shelf, orders: list[_Order]) -> Entries:
    entries: Entries = {}
    for order in orders:
        chunks = {
            name: np.full(order.chunks, output.fill, output.dtype)
            for name, (output, *_) in order.targets.items()
        }
        for source, cell in order.parts:
            block, (theirs, ours) = shelf.get(source, chunks), overlap(cell, order.own)
            for name, values in chunks.items():
                values[ours] = fitted(block, name, cell, values.dtype)[theirs]
        inside, changed = overlap(order.own, order.own)[0], {}
        for name, (output, key, recipe, stored) in order.targets.items():
            content = encode(chunks[name])
            entries[key] = [checksum(content), recipe]
            if entries[key][0] != stored:  # A longer block has the same earlier dates.
                changed[f"{STAGED}/{recipe}"] = content
            if output.is_status:
                codes = np.ravel(chunks[name][inside])
                entries[key].append(np.bincount(codes, minlength=len(Status)).tolist())
        shelf.files.write_durably(changed)
    return entries
