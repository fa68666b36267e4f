import numpy as np
import pytest

from sysrisk_dist.engines.runner import execute
from sysrisk_dist.engines.serial import SerialEngine
from sysrisk_dist.graph.plan import Output, Plan
from tests.engines.rig import Memory


def numbers(value, size=1):
    return {"x": np.full(size, 1 / value)}


def total(parts):
    return {"sum": np.sum(parts)}


def plan_of(values, size=1):
    plan = Plan(
        {"x": Output(("k",), "x"), "sum": Output((), "sum")}, {"k": np.arange(len(values))}, "demo"
    )
    for k, value in enumerate(values):
        plan.add(
            numbers,
            {"value": value, "size": size},
            region={"k": slice(k, k + 1)},
            writes=["x"],
            seconds=1,
        )
    plan.add(total, {"parts": [task.part("x") for task in plan.tasks]}, writes=["sum"], seconds=1)
    return plan


def test_only_a_few_tasks_are_in_flight_however_many_there_are():
    class Watched(SerialEngine):
        most = 0

        def collect(self, timeout):
            self.most = max(self.most, len(self._queue))
            return super().collect(timeout)

    engine, blocks, plan = Watched(), Memory(), plan_of(range(1, 201))
    outcome = execute([plan], blocks, lambda: engine)
    assert engine.most == 3 and outcome.computed == 201
    assert blocks[outcome.digests[plan.tasks[-1]]]["sum"] == pytest.approx(5.878030948)


def test_a_changed_input_recomputes_its_block_and_what_needs_it():
    blocks = Memory()
    execute([plan_of([1, 2, 3])], blocks, SerialEngine)
    assert execute([plan_of([1, 2, 3])], blocks, None).reused == 4  # No engine is started.
    assert execute([plan_of([1, 5, 3])], blocks, SerialEngine).computed == 2


def test_other_code_reuses_nothing(monkeypatch):
    blocks = Memory()
    execute([plan_of([1, 2, 3])], blocks, SerialEngine)
    monkeypatch.setattr("sysrisk_dist.graph.digest.code_version", lambda: "a later build")
    assert execute([plan_of([1, 2, 3])], blocks, SerialEngine).reused == 0


def test_a_failure_takes_only_what_needs_it():
    outcome = execute([plan_of([1, 0, 3])], Memory(), SerialEngine)
    assert outcome.computed == 2
    assert list(outcome.failures.values()) == ["demo, k 1: ZeroDivisionError: division by zero", ""]


def test_a_block_of_the_wrong_shape_is_never_stored():
    blocks = Memory()
    outcome = execute([plan_of([1], size=2)], blocks, SerialEngine)
    assert not blocks and "shape" in next(iter(outcome.failures.values()))
