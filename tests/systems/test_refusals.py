"""Bad input names its place, and input past a limit is refused."""

from functools import reduce

import numpy as np
import pytest

from tests.systems.support import (
    answer,
    at_least,
    copies,
    estimate,
    exponential,
    fitted,
    lives,
    standby,
    system,
    weibull,
)
from wearout.core.errors import Refusal
from wearout.models.kinds import build
from wearout.models.systems.structure import decision_diagram

ONE = exponential(1)
LOADED = exponential(1, coefficients={"ph": {"load": 1}})
HOURS, YEARS = exponential(1, time_unit="hours"), exponential(1, time_unit="years")


def refusal(definition, **query):
    with pytest.raises(Refusal) as raised:
        answer(definition, **query)
    return raised.value.code, raised.value.errors[0]["pointer"]


def nested(levels, wrap, inmost="a"):
    return reduce(lambda inner, _: wrap(inner), range(levels), inmost)


@pytest.mark.parametrize(
    ("structure", "place"),
    [
        ({"series": ["a", {"parallel": ["b", "ghost"]}]}, "/series/1/parallel/1"),
        (at_least(3, "a", "b"), "/k_of_n/k"),
        (at_least(0, "a", "b"), "/k_of_n/k"),
        (at_least(1.5, "a", "b"), "/k_of_n/k"),
        (at_least(True, "a", "b"), "/k_of_n/k"),
        ({"k_of_n": ["a", "b"]}, "/k_of_n"),
        ({"series": []}, "/series"),
        ({"series": "ab"}, "/series"),
        ({"series": ["a", None]}, "/series/1"),
        ({"series": ["a"], "parallel": ["b"]}, ""),
        ({"serial": ["a", "b"]}, "/serial"),
        (copies(2, {"series": ["a", "b"]}), ""),
        ({"series": ["a", copies(0, "b")]}, "/series/1/copies"),
        ({"series": ["a", {"copies": 2}]}, "/series/1"),
        ({"series": ["a", copies(2000, copies(2000, "b"))]}, "/series/1/of/copies"),
        ({"network": [["in", "a"], ["b", "a"], ["b", "out"]]}, "/network"),
        ({"network": [["in", "a"], ["a", "b", "out"]]}, "/network/1"),
        ({"network": [["in", "a"], ["a", "ghost"]]}, "/network/1/1"),
        ({"network": [["in", "out"], ["a", "b"]]}, "/network/0"),
        ({"series": [standby("a", "b"), "a"]}, "/series/1"),
        ({"series": ["b", standby("a", "b")]}, "/series/1/standby/of/1"),
        (standby("a", {"series": ["b", "a"]}), "/standby/of/1/series/1"),
        (standby("a", "b", switch=1.1), "/standby/switch_reliability"),
        (nested(3000, lambda inner: {"series": [inner]}), "/series/0" * 50),
    ],
)
def test_a_fault_in_the_structure_is_placed(structure, place):
    assert refusal(system(structure, a=ONE, b=ONE)) == ("invalid_request", "/system/structure" + place)


@pytest.mark.parametrize(
    ("component", "code", "place"),
    [
        ({"model": weibull(-1, 1)}, "invalid_request", "/model/parameters/shape"),
        ({"model": weibull(True, 1)}, "invalid_request", "/model/parameters/shape"),
        ({"model": 3}, "invalid_request", "/model"),
        ({"model": ONE, "age": -1}, "invalid_request", "/age"),
        ({"model": ONE, "age": True}, "invalid_request", "/age"),
        ({"model": ONE, "count": 2}, "invalid_request", "/count"),
        ({"model": LOADED}, "invalid_request", "/covariates/load"),
        ({"model": LOADED, "covariates": {"load": "high"}}, "invalid_request", "/covariates/load"),
        ({"model": LOADED, "covariates": {"lode": 1}}, "invalid_request", "/covariates/lode"),
        ({"model": exponential(1, time_unit="cycles")}, "unit_mismatch", "/model"),
        ({"model": HOURS, "time_unit": "cycles"}, "unit_mismatch", "/time_unit"),
        ({"model": system({"series": ["h", "y"]}, h=HOURS, y=YEARS), "age": 1}, "unit_mismatch", "/age"),
        ({"model": system("ghost", h=HOURS)}, "invalid_request", "/model/structure"),
    ],
)
def test_a_fault_in_a_component_is_placed(component, code, place):
    definition = system({"series": ["a", "b/1"]}, a=HOURS, **{"b/1": component})

    assert refusal(definition) == (code, "/system/components/b~11" + place)


def test_an_unused_component():
    assert refusal(system("a", a=ONE, b=ONE)) == ("invalid_request", "/system/components/b")


def test_a_covariate_that_reaches_no_component():
    definition = system("a", a={"model": LOADED, "covariates": {"load": 1}})

    assert refusal(definition, covariates={"lode": 1}) == ("invalid_request", "/covariates/lode")


def test_units_that_differ_need_the_querys():
    assert refusal(system({"series": ["a", "b"]}, a=HOURS, b=YEARS)) == ("unit_mismatch", "/time_unit")


def test_one_part_is_not_a_system():
    assert refusal(ONE) == ("invalid_request", "/system")


def test_the_deepest_structure_is_answered():
    structure = nested(50, lambda inner: at_least(2, inner, "a", "b"))

    assert estimate(system(structure, a=ONE, b=ONE), "mttf") == pytest.approx(1)


def test_too_many_components():
    parts = dict.fromkeys(map(str, range(50_001)), ONE)

    assert refusal(system({"series": list(parts)}, **parts)) == ("too_large", "/system/components")


def test_systems_inside_systems_count_towards_the_limits():
    tenfold = system({"series": list("0123456789")}, **dict.fromkeys("0123456789", "inner"))
    model = build(system("a", a=ONE), None)
    with pytest.raises(Refusal, match="100,000 parts"):
        for _ in range(6):
            model = build(tenfold, {"inner": model}.get)


def test_standbys_nested_too_deep():
    structure = nested(5, lambda inner: standby(copies(2, inner)))

    assert refusal(system(structure, a=ONE)) == ("too_large", "/system")


def test_standbys_that_would_take_too_long_together():
    parts = {f"p{n}": weibull(20, 1 + n) for n in range(25)}
    structure = {"series": [standby(copies(1000, name), switch=0.999) for name in parts]}

    with pytest.raises(Refusal, match=r"too long to compute.*fewer scenarios") as raised:
        answer(system(structure, **parts))

    assert raised.value.code == "too_large"


def test_scenarios_count_towards_the_convolutions():
    definition = system(standby(copies(500, "a"), switch=0.9), a=LOADED)

    with pytest.raises(Refusal, match="Over all scenarios"):
        answer(definition, grid={"load": np.linspace(0, 1, 50).tolist()})


def test_a_standby_that_cannot_be_had_exactly_is_refused():
    stored = {"steps": fitted("steps", lives(1, 500), family="kaplan_meier")}

    with pytest.raises(Refusal, match=r"too many sharp steps.*parametric models") as raised:
        answer(system(standby("a", "b"), a="steps", b=weibull(1, 1e-3)), stored)

    assert raised.value.code == "too_large"


def test_a_diagram_past_its_budget(monkeypatch):
    monkeypatch.setattr(decision_diagram, "MOST_STEPS", 50_000)
    parts = dict.fromkeys(map(str, range(100)), ONE)
    paths = [{"series": path.tolist()} for path in np.random.default_rng(0).choice(list(parts), (200, 4))]

    assert refusal(system({"parallel": [*paths, {"series": list(parts)}]}, **parts)) == (
        "too_large",
        "/system/structure",
    )


@pytest.mark.parametrize(
    "structure",
    [
        at_least(5000, copies(10_000, "a")),
        {"parallel": [copies(40, {"series": [copies(2, "a")]})]},
        {"series": [copies(200_000, "a")]},
        {"parallel": [copies(1000, {"series": [copies(1000, "a")]})]},
    ],
)
def test_too_many_cut_sets(structure):
    assert refusal(system(structure, a=ONE), outputs=["cut_sets"]) == ("too_large", "/outputs")
