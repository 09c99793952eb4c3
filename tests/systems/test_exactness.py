"""Structures against the enumeration of every state, and against algebra where there are too many."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from tests.systems.support import at_least, copies, estimate, exponential, result, system, weibull

NAMES = "abcdefg"


@st.composite
def networks(draw):
    path = ["in", *draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=4)), "out"]
    ends = st.sampled_from([*NAMES, "in", "out"])
    others = draw(
        st.lists(st.lists(ends, min_size=2, max_size=2).filter(lambda link: link != ["in", "out"]), max_size=14)
    )
    return {"network": draw(st.permutations([*(path[at : at + 2] for at in range(len(path) - 1)), *others]))}


@st.composite
def gates(draw, members):
    of = draw(st.lists(members, min_size=1, max_size=4))
    return draw(st.sampled_from([{"series": of}, {"parallel": of}, *(at_least(k + 1, *of) for k in range(len(of)))]))


structures = st.recursive(st.sampled_from(NAMES) | st.sampled_from(NAMES) | networks(), gates, max_leaves=14)


def works(structure, up):
    if isinstance(structure, str):
        return structure in up
    ((form, inside),) = structure.items()
    if form == "network":
        reached = {"in"}
        for _ in inside:
            reached |= {end for start, end in inside if start in reached and (end in up or end == "out")}
        return "out" in reached
    members = inside["of"] if form == "k_of_n" else inside
    needed = {"series": len(members), "parallel": 1}.get(form) or inside["k"]
    return sum(works(member, up) for member in members) >= needed


def check_against_enumeration(definition, structure, rates):
    """`structure` is that of `definition` without copies; `rates` are those of its parts."""
    names, rate = list(rates), np.array(list(rates.values()))
    states = np.array(list(product([True, False], repeat=len(names))))
    up = np.array([works(structure, set(np.array(names)[state])) for state in states])
    chances = np.where(states, np.exp(-rate), -np.expm1(-rate))
    survival, failure = chances[up].prod(axis=1).sum(), chances[~up].prod(axis=1).sum()
    # Failing part i adds this to a state's number.
    steps = 2 ** np.arange(len(names))[::-1]
    critical = [[at for at in np.flatnonzero(states[:, i] & up) if not up[at + step]] for i, step in enumerate(steps)]
    birnbaum = np.array([np.delete(chances[rows], i, axis=1).prod(axis=1).sum() for i, rows in enumerate(critical)])
    minimal = [at for at in np.flatnonzero(~up) if up[at - steps[~states[at]]].all()]
    cut_sets = [sorted(np.array(names)[~states[at]].tolist()) for at in minimal]

    outputs = ["survival", "failure_probability", "hazard", "importance", "cut_sets"]
    found = result(definition, times=[1], outputs=outputs)

    assert_allclose(found["survival"]["estimate"], survival, rtol=1e-10)
    assert_allclose(found["failure_probability"]["estimate"], failure, rtol=1e-10)
    assert_allclose(found["hazard"]["estimate"], (birnbaum * rate * np.exp(-rate)).sum() / survival, rtol=1e-7)
    assert found["cut_sets"] == sorted(cut_sets, key=lambda cut: (len(cut), cut))
    for name, expected, own in zip(names, birnbaum, rate, strict=True):
        importance = found["importance"][name.split("[")[0]]
        assert_allclose(importance["birnbaum"], expected, rtol=1e-8, atol=1e-13)
        assert_allclose(importance["criticality"], expected * -np.expm1(-own) / failure, rtol=1e-8, atol=1e-11)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(structures, st.lists(st.sampled_from([1e-9, 1e-3, 0.1, 0.7, 2.0, 15.0]), min_size=7, max_size=7))
def test_random_structures_with_shared_parts_match_enumeration(structure, drawn):
    rates = {name: rate for name, rate in zip(NAMES, drawn, strict=True) if repr(name) in repr(structure)}
    definition = system(structure, **{name: exponential(rate) for name, rate in rates.items()})

    check_against_enumeration(definition, structure, rates)


@pytest.mark.parametrize("k", range(1, 9))
@pytest.mark.parametrize("shared", [False, True])
def test_copies_are_their_parts_written_out(k, shared):
    rates = {"u": 0.4, "v": 1e-4, "w": 6.0}
    tail = ["w"] * shared
    brief = {"parallel": [at_least(k, copies(5, "u"), copies(2, "v"), "w"), *tail]}
    parts = [*(f"u[{n}]" for n in range(1, 6)), "v[1]", "v[2]", "w"]
    definition = system(brief, **{name: exponential(rate) for name, rate in rates.items()})

    check_against_enumeration(
        definition, {"parallel": [at_least(k, *parts), *tail]}, {name: rates[name[0]] for name in parts}
    )


def test_each_copy_has_parts_of_its_own_which_it_may_share_within_itself():
    string = {"parallel": [{"series": ["a", "b"]}, {"series": ["a", copies(2, "c")]}]}
    definition = system(at_least(2, copies(2, string), "d"), **dict.fromkeys("abcd", exponential(0.3)))
    strings = [
        {"parallel": [{"series": [f"a[{n}]", f"b[{n}]"]}, {"series": [f"a[{n}]", f"c[{n}]", f"c[{n + 2}]"]}]}
        for n in (1, 2)
    ]
    parts = ["a[1]", "a[2]", "b[1]", "b[2]", "c[1]", "c[2]", "c[3]", "c[4]", "d"]

    check_against_enumeration(definition, at_least(2, *strings, "d"), dict.fromkeys(parts, 0.3))


@pytest.mark.parametrize(("k", "n"), [(2, 10_000), (5000, 10_000), (9990, 10_000), (180_000, 200_000)])
def test_k_of_many_copies_is_the_binomial_in_both_tails(k, n):
    times = -np.log(k / n) * np.array([0.5, 0.9, 0.99, 1, 1.01, 1.1, 2, 50])
    found = result(
        system(at_least(k, copies(n, "u")), u=exponential(1)),
        times=times.tolist(),
        outputs=["cumulative_hazard", "hazard", "importance"],
    )

    counts = np.arange(n + 1)[:, None]
    log_chances = stats.binom.logpmf(counts, n, np.exp(-times))
    log_survival, failure = logsumexp(log_chances[k:], axis=0), np.exp(logsumexp(log_chances[:k], axis=0))
    cum_hazard = np.where(failure < 0.5, -np.log1p(-np.minimum(failure, 0.5)), -log_survival)
    assert_allclose(found["cumulative_hazard"]["estimate"], cum_hazard, rtol=1e-7, atol=1e-300)
    assert_allclose(found["hazard"]["estimate"], k * np.exp(log_chances[k] - log_survival), rtol=1e-7, atol=1e-300)
    birnbaum = stats.binom.pmf(k - 1, n - 1, np.exp(-times))
    assert_allclose(found["importance"]["u"]["birnbaum"], birnbaum, rtol=1e-7, atol=1e-300)


def test_the_mean_of_k_of_n_is_the_sum_of_its_waits():
    mttf = estimate(system(at_least(7000, copies(10_000, "u")), u=exponential(1)), "mttf")

    assert mttf == pytest.approx((1 / np.arange(7000, 10_001)).sum(), rel=1e-8)


@pytest.mark.parametrize("k", [2, 60, 199])
def test_k_of_many_different_parts_matches_direct_convolution(k):
    rates = np.geomspace(1e-4, 10, 200)
    parts = {f"p{n}": exponential(rate) for n, rate in enumerate(rates.tolist())}
    for time in (1e-2, 1, 30, 1000):
        chances = np.ones(1)
        for rate in rates:
            chances = np.convolve(chances, [-np.expm1(-rate * time), np.exp(-rate * time)])
        found = result(system(at_least(k, *parts), **parts), times=[time], outputs=["survival", "failure_probability"])

        assert_allclose(found["survival"]["estimate"], chances[k:].sum(), rtol=1e-9, atol=1e-290)
        assert_allclose(found["failure_probability"]["estimate"], chances[:k].sum(), rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize(
    ("structure", "rate", "ways"),
    [
        ({"parallel": ["a", "b", "c"]}, 1, 1),
        (at_least(2, "a", "b", "c"), 3, 1),
        ({"parallel": [{"series": ["a", "b"]}, {"series": ["a", "c"]}]}, 3, 1),
        ({"series": ["b", "c", {"parallel": [copies(4, "a")]}]}, 6, 4),
        (at_least(20, copies(30, "a"), "b", "c"), 20, 30045015),
    ],
)
def test_far_past_the_underflow_of_survival_the_strongest_path_is_left(structure, rate, ways):
    definition = system(structure, a=exponential(1), b=exponential(2), c=exponential(3))
    found = result(definition, times=[5000], outputs=["cumulative_hazard", "hazard"])

    assert_allclose(found["cumulative_hazard"]["estimate"], 5000 * rate - np.log(ways), rtol=1e-12)
    assert_allclose(found["hazard"]["estimate"], rate, rtol=1e-9)


@pytest.mark.parametrize(("shape", "hazard"), [(0.3, np.inf), (0.5, 0.01), (0.8, 0), (2, 0)])
def test_the_hazard_at_time_zero_is_its_limit(shape, hazard):
    found = result(system({"parallel": [copies(2, "u")]}, u=weibull(shape, 100)), times=[0])

    assert found["survival"]["estimate"] == [1]
    assert_allclose(found["hazard"]["estimate"], hazard)


def test_a_long_two_way_ladder_matches_its_transfer_matrix():
    rungs, p = 400, np.exp(-0.02)
    inner = [[f"a{n}", f"b{n}"] for n in range(rungs)]
    inner += [[f"{side}{n}", f"{side}{n + 1}"] for side in "ab" for n in range(rungs - 1)]
    ends = [link for side in "ab" for link in (["in", f"{side}0"], [f"{side}{rungs - 1}", "out"])]
    parts = {f"{side}{n}": exponential(0.02) for side in "ab" for n in range(rungs)}
    definition = system({"network": ends + inner + [link[::-1] for link in inner]}, **parts)

    from_both_or_one = np.array([[p * p, 2 * p * (1 - p)], [p * p, p * (1 - p)]])
    expected = np.linalg.matrix_power(from_both_or_one, rungs)[0].sum()
    assert_allclose(estimate(definition, "survival", times=[1]), expected, rtol=1e-10)


def test_two_supplies_shared_by_thousands_of_racks():
    racks = [{"parallel": [{"series": ["left", f"a{n}"]}, {"series": ["right", f"b{n}"]}]} for n in range(1500)]
    parts = {f"{side}{n}": exponential(1e-4) for side in "ab" for n in range(1500)}
    definition = system({"series": racks}, left=exponential(0.5), right=exponential(0.5), **parts)

    supply, card = np.exp(-0.5), np.exp(-1e-4)
    expected = supply**2 * (1 - (1 - card) ** 2) ** 1500 + 2 * supply * (1 - supply) * card**1500
    assert_allclose(estimate(definition, "survival", times=[1]), expected, rtol=1e-10)


def test_a_structure_written_in_an_unlucky_order_is_still_solved():
    first, second = [f"a{n}" for n in range(40)], [f"b{n}" for n in range(40)]
    pairs = [{"parallel": list(pair)} for pair in zip(first, second, strict=True)]
    definition = system({"series": [{"parallel": first}, *pairs]}, **dict.fromkeys(first + second, exponential(0.1)))

    failed = -np.expm1(-0.1)
    expected = (1 - failed**2) ** 40 - (failed * (1 - failed)) ** 40
    assert_allclose(estimate(definition, "survival", times=[1]), expected, rtol=1e-10)
