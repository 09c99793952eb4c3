"""Rao's score tests: would the fit gain from terms that it does not have? They need no second fit.

U is the gradient of the log-likelihood in the added terms' coefficients, at 0, and I is their information. If the
terms have no effect, Uᵀ·I⁻¹·U is chi-square, with the rank of I as its degrees of freedom.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.special import chdtrc

from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Json
from wearout.data.life_data import LifeData
from wearout.numerics.inference import chi_square_test
from wearout.terms.design import Design
from wearout.terms.expansion import Factor, Term

LEVEL = 0.01  # the chance of a false warning that each check is allowed
UNCHECKED: Json = dict.fromkeys(
    ("goodness_of_fit", "early_failures", "levelling_off", "proportional_hazards", "nonlinear_effect")
)

# The checks that give `poor_fit`, and what each has found. The first that fails gives the warning.
_POOR_FITS = {
    "early_failures": ": the first failures come too soon for it, as where a weak population fails early",
    "levelling_off": ": late failures are fewer than it expects",
    "goodness_of_fit": "",
}
_REDUNDANT = 1e-8  # a term that the model already holds keeps less than this share of its information
_FEWEST_FAILURES = 10  # for the goodness-of-fit test to mean anything

# The constants of the small-sample corrections. They were set by simulation: see benchmarks/checks.py.
_FAILURES_PER_TERM = 2.0
_INTERVALS_PER_PARAMETER = 3.0
_PER_KURTOSIS = 5.0


class EfficientScore(NamedTuple):
    """The score and information of added terms, less what the fitted parameters account for."""

    score: Floats  # [added]
    information: Floats  # [added, added]
    sizes: Floats  # [added]: each term's information before any adjustment, against which rounding is judged

    @classmethod
    def adjusted_for(
        cls, fitted: tuple[Floats, Floats], score: Floats, information: Floats, shared: Floats, sizes: Floats
    ) -> Self:
        """For added terms a and fitted parameters f, U = Ua - Iaf·Iff⁻¹·Uf and I = Iaa - Iaf·Iff⁻¹·Ifa.

        `fitted` is (Uf, Iff), `score` is Ua, `information` is Iaa, and `shared` is Iaf, of [added, fitted].
        """
        fitted_score, fitted_information = fitted
        regression = np.linalg.solve(fitted_information, shared.T).T  # Iaf·Iff⁻¹
        return cls(score - regression @ fitted_score, information - regression @ shared.T, sizes)

    def test(self, contrasts: Floats | None = None) -> Json | None:
        """The test of these [tested, added] combinations of the terms, or of all. None if the data cannot tell.

        Uᵀ·I⁻¹·U is summed along the eigenvectors of I. One without information adds no degree of freedom.
        """
        if contrasts is None:
            contrasts = np.eye(len(self.score))
        contrasts = contrasts / np.sqrt(contrasts**2 @ self.sizes + 1e-300)[:, None]  # each now has size 1
        information = contrasts @ self.information @ contrasts.T
        if not np.isfinite(information.sum() + self.score.sum()):
            return None
        eigenvalues, eigenvectors = np.linalg.eigh(information)
        informative = eigenvalues > _REDUNDANT
        if not informative.any():
            return None
        score = (contrasts @ self.score @ eigenvectors)[informative]
        statistic = score**2 @ (1 / eigenvalues[informative])
        return chi_square_test(statistic, df=int(informative.sum()))

    def test_for_less(self) -> Json | None:
        """The test of one term, in which only a negative score counts."""
        return self._replace(score=np.minimum(self.score, 0)).test()


class Scores(Protocol):
    """A fitted model, ready to score added terms."""

    terms: Floats  # the design's matrix, [terms, rows], with the data's rows in any order

    def added_covariates(self, terms: Floats) -> EfficientScore:
        """Further [terms, rows] that act as the model's own do."""

    def time_interaction(self) -> EfficientScore:
        """Each of the model's terms times a function of age."""

    def goodness_of_fit(self) -> EfficientScore:
        """The terms of the model's own goodness-of-fit test."""


def proportional_hazards(scores: Scores, design: Design) -> Json | None:
    """Do effects change with age? Tests all terms together, each alone, and each category under its column's name."""
    added = scores.time_interaction()
    contrasts = unwhitening(design)
    overall = added.test()
    if overall is None:
        return None
    groups = {name: [index] for index, name in enumerate(design.names)}
    for index, factor in _main_effects(design.kept_terms):
        if factor.level is not None and factor.column not in design.names:
            groups.setdefault(factor.column, []).append(index)
    return {"global": overall, "terms": {name: added.test(contrasts[group]) for name, group in groups.items()}}


def nonlinear_effects(scores: Scores, design: Design) -> Json | None:
    """For each number that enters as a straight line, the test of its square."""
    curved = {each.column for _, each in _main_effects(design.terms) if each.power > 1 or each.knot is not None}
    linear = [
        index
        for index, factor in _main_effects(design.kept_terms)
        if factor.level is None and factor.column not in curved
    ]
    if not linear:
        return None
    contrasts = unwhitening(design)[linear]
    standardised = contrasts / np.linalg.norm(contrasts, axis=1, keepdims=True) @ scores.terms  # [linear, rows]
    squares = np.square(standardised, out=standardised)
    added = scores.added_covariates(squares)
    each_alone = np.eye(len(linear))
    return {design.names[index]: added.test(each_alone[[place]]) for place, index in enumerate(linear)}


def unwhitening(design: Design) -> Floats:
    """The matrix that takes the rows of the design's matrix back to the named terms, centred."""
    return np.linalg.inv(design.to_term_coefficients.T).astype(float, copy=False)


def _main_effects(terms: Sequence[Term]) -> list[tuple[int, Factor]]:
    """The index and the one factor of each term that is not an interaction."""
    return [(index, term[0]) for index, term in enumerate(terms) if len(term) == 1]


def run_checks(scores: Callable[[], Scores], design: Design, failures: int, *, proportional: bool) -> Json:
    """Each is None where it does not apply, or where the data is too thin to compute it."""
    scores = cache(scores)  # made once, and only if a test applies
    checks = dict(UNCHECKED)
    if failures >= _FEWEST_FAILURES:
        with suppress(np.linalg.LinAlgError):
            checks["goodness_of_fit"] = scores().goodness_of_fit().test()
    if design.size and proportional:
        with suppress(np.linalg.LinAlgError):
            checks["proportional_hazards"] = proportional_hazards(scores(), design)
    if design.size:
        with suppress(np.linalg.LinAlgError):
            checks["nonlinear_effect"] = nonlinear_effects(scores(), design)
    return checks


class Advice(NamedTuple):
    """The last sentence of each of these warnings."""

    poor_fit: str
    non_proportional_hazards: str


def failed_checks(
    diagnostics: Json, design: Design, data: LifeData, family: str, advice: Advice
) -> Iterator[ModelWarning]:
    """A warning for each test of `run_checks` that is significant after a correction for the size of the sample.

    The tests of the terms' squares share one `LEVEL`, by Bonferroni's rule.
    """
    correction = small_sample_correction(design, data)
    squares = {name: test for name, test in (diagnostics["nonlinear_effect"] or {}).items() if test}
    for name, test in squares.items():
        level = LEVEL / len(squares)
        if test["p_value"] >= level:
            continue  # no correction could make it significant, and the next takes a pass over the data
        if _is_significant(test, correction * _outlier_correction(name, design, data), level):
            detail = (
                f"The effect of {name} is not a straight line (p = {test['p_value']:.2g}), so predictions at the ends "
                "of its range and beyond are off. Give it `degree: 2`, `knots` or another transform."
            )
            yield ModelWarning(code="nonlinear_effect", detail=detail)
    tests = diagnostics["proportional_hazards"]
    if tests and _is_significant(tests["global"], correction):
        p_values = {name: test["p_value"] for name, test in tests["terms"].items() if test}
        worst = min(p_values, key=p_values.__getitem__, default="a term")
        detail = (
            f"Hazard ratios change with age (p = {tests['global']['p_value']:.2g}), most clearly that of {worst}. "
            f"{advice.non_proportional_hazards}"
        )
        yield ModelWarning(code="non_proportional_hazards", detail=detail)
    for check, finding in _POOR_FITS.items():
        test = diagnostics.get(check)
        if test and _is_significant(test, correction):
            detail = f"The {family} model fits badly (p = {test['p_value']:.2g}){finding}. {advice.poor_fit}"
            yield ModelWarning(code="poor_fit", detail=detail)
            break


def _is_significant(test: Json | None, correction: float, level: float = LEVEL) -> bool:
    return test is not None and bool(chdtrc(test["df"], correction * test["statistic"]) < level)


def small_sample_correction(design: Design, data: LifeData) -> float:
    """A factor for the statistics, like Bartlett's: the share of the failures that the fit has not used up.

    With few failures for each term, a score statistic runs larger than a chi-square. It does so most where failures
    are known only to intervals, and there the scale and the shape count too.
    """
    failures = max(data.failures, 1)
    share_in_intervals = data.count @ (data.failed & ~data.exact) / failures
    used = _FAILURES_PER_TERM * design.size + _INTERVALS_PER_PARAMETER * share_in_intervals * (design.size + 2)
    return max(1 - float(used) / failures, 0.0)


def _outlier_correction(name: str, design: Design, data: LifeData) -> float:
    """A further factor for the test of a term's square, which a few units with outlying values can decide.

    They give the score an excess kurtosis of about k / failures, where k is the kurtosis of the square less its
    regression on the term.
    """
    (factor,) = design.kept_terms[design.names.index(name)]
    covariate = next(each for each in design.covariates if each.column == factor.column)
    values = factor.values(np.asarray(data.covariates[factor.column]), covariate)
    weights = data.count / data.count.sum()
    centred = values - weights @ values
    standardised = centred / np.sqrt(weights @ centred**2)
    residual = standardised**2 - 1 - (weights @ standardised**3) * standardised
    kurtosis = weights @ residual**4 / (weights @ residual**2) ** 2
    return 1 / (1 + _PER_KURTOSIS * float(kurtosis) / data.failures)
