from math import nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_bgadjust import Criteria, InputError
from napari_bgadjust.measurement.response import Size
from napari_bgadjust.measurement.rules import responses
from napari_bgadjust.measurement.tracers import family

BASE, UNSEEN = (10, 3, 2), (0, nan, nan)
COURSES = {  # each visit's tumours as (mL, TBRmax, TBRmean), and the categories after the first
    "just short of each cut-off": ([[BASE], [(13.9, 3.89, 2.19)], [BASE]], "SD SD"),
    "volume up": ([[BASE], [(14, 3, 2)]], "PD"),
    "TBRmax up": ([[BASE], [(10, 3.9, 2)]], "PD"),
    "TBRmean up": ([[BASE], [(10, 3, 2.2)]], "PD"),
    "volume down": ([[BASE], [(6.1, 3, 2)], [(6, 3, 2)]], "SD PR"),
    "TBRmax down": ([[BASE], [(10, 2.1, 2)]], "PR"),
    "TBRmean down": ([[BASE], [(10, 3, 1.8)]], "PR"),
    "one up outranks one down": ([[BASE], [(5, 3, 2.3)]], "PD"),
    "from the lowest visit": ([[BASE], [(3, 3, 2)], [(4, 3, 2)], [(4.5, 3, 2)]], "PR PR PD"),
    "gone, and back": ([[BASE], [None], [(0.3, 1.8, 1.7)], [(0.6, 2, 1.7)]], "CR PR PD"),
    "a new one, too small and then not": (
        [[BASE], [BASE, (0.4, 2, 1.7)], [BASE, (0.5, 2, 1.7)], [BASE, (0.51, 2, 1.7)]],
        "SD SD PD",
    ),
    "one that becomes measurable": ([[BASE, (0.45, 2, 1.7)], [BASE, (0.52, 2, 1.7)]], "PD"),
    "new specks do not dilute a mean": ([[(1, 4, 3)], [(1, 4, 3), *[(0.4, 1.8, 1.7)] * 2]], "SD"),
    "one responds and one stays": ([[BASE, (1, 3, 2)], [(1, 3, 2), (1, 3, 2)]], "SD"),
    "both respond, each in its way": ([[BASE, (1, 3, 2)], [(1, 3, 2), (1, 3, 1.7)]], "PR"),
    "a speck that comes and goes": ([[None], [(0.05, 1.7, 1.65)], [None]], "SD SD"),
    "still visible under the threshold": ([[BASE], [(0, 1.5, 1.5)], [None]], "PR CR"),
    "not scanned, and so not new": ([[BASE, BASE], [BASE, UNSEEN], [BASE, BASE]], "- SD"),
    "not scanned, as another grows": ([[BASE, BASE], [(20, 3, 2), UNSEEN]], "PD"),
    "not scanned at baseline": ([[UNSEEN], [BASE], [BASE], [(4, 3, 2)]], "- SD PR"),
    "larger even in the part scanned": ([[BASE], [(15, nan, nan)]], "PD"),
    "not scanned before it appears": ([[BASE], [BASE, UNSEEN], [BASE, BASE]], "SD PD"),
    "one grows as another shrinks": ([[BASE, (2, 3, 2)], [(2, 3, 2), (4, 3, 2)]], "PD"),
    "a cooler one goes": ([[(10, 4, 3), (4, 2, 1.7)], [(10, 4, 3), None]], "SD"),
    "never any": ([[None], [None]], "SD"),
    "none measurable at baseline": ([[(0.4, 2, 1.7)], [(0.1, 1.7, 1.65)]], "SD"),
    "a visit that cannot be judged": ([[BASE], "why", [BASE]], "- SD"),
    "a baseline that cannot": (["why", [BASE], [BASE]], "- -"),
}


def burdens(visits):
    return [
        v if isinstance(v, str) else {k: Size(*x) for k, x in enumerate(v, 1) if x} for v in visits
    ]


@pytest.mark.parametrize("name", COURSES)
def test_the_category_follows_the_rules(name):
    visits, expected = COURSES[name]
    assert " ".join(x.category or "-" for x in responses(burdens(visits), Criteria())) == expected


def test_the_reason_has_the_numbers_and_the_cut_offs_are_the_users():
    visits = burdens([[BASE], [(4, 3, 2)], [(5, 3, 2)]])
    assert responses(visits, Criteria(volume_percent=20))[1].reason == (
        "In tumour 1, volume rose 25%, from 4 mL to 5 mL since visit 2 (cut-off 20%)."
    )
    with pytest.raises(InputError, match=r"tbr is 0\.5"):
        Criteria(tbr=0.5)


SIZES = st.none() | st.tuples(st.floats(0.1, 50), st.floats(1.7, 6), st.floats(1.6, 4))


@given(st.lists(st.lists(SIZES, min_size=2, max_size=2), min_size=3, max_size=6))
def test_a_later_visit_changes_no_earlier_category_and_no_change_is_stable(visits):
    assert responses(burdens(visits), Criteria())[:-1] == responses(
        burdens(visits[:-1]), Criteria()
    )
    assert {x.category for x in responses(burdens([visits[0]] * 3), Criteria())} == {"SD"}


def test_a_tracer_is_known_by_any_spelling():
    assert {family(x) for x in ("FET", "[18F]-FET", "Fluoroethyltyrosine F^18^")} == {"FET"}
    assert {family(x) for x in ("FDG -- fluorodeoxyglucose", "18F-FDG")} == {"FDG"}
    assert {family(x) for x in ("^18^Fluorine", "", None)} == {None}
    assert family("Flutemetamol") not in ("methionine", None)
    assert {family(x) for x in ("68Ga-DOTA-TOC", "Edotreotide")} == {"DOTATOC"}
