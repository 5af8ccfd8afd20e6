"""Programs written against a release keep working. Its surface was printed by `surface.py`."""

import inspect
import json
import pickle
from dataclasses import fields, replace
from pathlib import Path

import pytest

from napari_bgadjust import Analysis
from tests.surface import command_surface, python_surface

RELEASED = json.loads(Path(__file__).with_name("surface_0.1.0.json").read_text("utf-8"))


@pytest.mark.parametrize("part", ["python", "commands"])
def test_nothing_released_is_gone_moved_or_given_another_default(part):
    today = {"python": python_surface, "commands": command_surface}[part]()
    for name, then in RELEASED[part].items():
        now = today[name]
        in_order = [p for p in then if not p.startswith(("*", "-"))]
        assert now[: len(in_order)] == in_order, name
        assert set(then) <= set(now), name
        assert all("=" in new for new in set(now) - set(then)), name


def test_an_analysis_can_still_be_built_copied_and_pickled(analysis):
    values = [getattr(analysis, field.name) for field in fields(Analysis) if not field.kw_only]
    assert len(inspect.signature(Analysis).bind(*values).arguments) == 13
    for copy in (Analysis(*values), replace(analysis), pickle.loads(pickle.dumps(analysis))):
        assert repr(copy.lesions) == repr(analysis.lesions)
        assert copy.geometry.midline == analysis.geometry.midline


def test_a_copy_with_other_maps_does_not_use_the_old_ones(analysis):
    assert analysis.lesions[0].direction == "increase"
    flipped = replace(analysis, maps={**analysis.maps, "z": -analysis.maps["z"]})
    assert flipped.lesions[0].direction == "decrease"
