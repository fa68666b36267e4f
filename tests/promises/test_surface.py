"""A program written against a release keeps working, and names mean the same everywhere."""

import collections
import re

import pytest

from sysrisk_dist.measures.registry import registry
from tests.promises import surface


@pytest.fixture(scope="module")
def current():
    return surface.current()


def test_nothing_that_was_released_has_changed_or_gone(current):
    assert sorted(surface.released() - current) == []


def test_nothing_becomes_public_unrecorded(current):
    new = sorted(current - surface.released())
    assert new == [], "These become promises. Record them: python -m tests.promises.surface"


def test_outputs_are_named_by_one_set_of_rules():
    for name, entry in registry().items():
        for key, output in entry.outputs.items():
            where = f"{name}.{key}"
            assert re.fullmatch(r"[a-z][a-z0-9_]*", key), where
            assert not re.search(r"_r2$|_p_value$|standard_error|realtime|realised", key), where
            assert output.is_status == (key == "status" or key.endswith("_status")), where
            if twin := key.endswith("_se") and entry.outputs.get(key.removesuffix("_se")):
                assert (output.dims, output.units) == (twin.dims, twin.units), where


def test_an_option_of_one_name_has_one_meaning():
    defaults = collections.defaultdict(dict)
    for name, entry in registry().items():
        for key, field in entry.options.model_fields.items():
            defaults[key][name] = field.get_default(call_default_factory=True)
    assert max(defaults["quantile"].values()) <= 0.5  # A tail probability.
    assert min(min(levels or [1]) for levels in defaults["levels"].values()) >= 0.5
    assert all(isinstance(horizon, int) for horizon in defaults["horizon"].values())
    for key in ("lgd", "maturity", "significance", "crisis_start", "crisis_end", "seed"):
        assert len(set(defaults[key].values())) == 1, defaults[key]
