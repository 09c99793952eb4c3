"""Score tests: would the fit gain from terms that it does not have? They need no second fit."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, Protocol, Self

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Json
from wearout.numerics.inference import chi_square_test
from wearout.terms.design import Design
from wearout.terms.expansion import Term

_REDUNDANT = 1e-8  # of a term's own size: what the model already holds leaves less information than this


LEVEL = 0.01
_FEWEST_FAILURES = 10  # for the goodness-of-fit test to mean anything

UNCHECKED: Json = {"goodness_of_fit": None, "proportional_hazards": None, "nonlinear_effect": None}


class EfficientScore(NamedTuple):
    """The score and information of further terms, less what the fitted parameters account for."""

    score: Floats
    information: Floats
    sizes: Floats  # the terms' information before anything was taken from it

    @classmethod
    def adjusted_for(
        cls, fitted: tuple[Floats, Floats], score: Floats, information: Floats, shared: Floats, sizes: Floats
    ) -> Self:
        """`fitted` is the model's own score and information; `shared` is [added, fitted]."""
        explained = np.linalg.solve(fitted[1], shared.T).T
        return cls(score - explained @ fitted[0], information - explained @ shared.T, sizes)

    def test(self, combinations: Floats | None = None) -> Json | None:
        """Of these [tested, added] combinations, or of all. None where the data can say nothing about them."""
        combinations = np.eye(len(self.score)) if combinations is None else combinations
        combinations = combinations / np.sqrt(combinations**2 @ self.sizes + 1e-300)[:, None]
        information = combinations @ self.information @ combinations.T
        if not np.isfinite(information.sum() + self.score.sum()):
            return None
        curvatures, axes = np.linalg.eigh(information)
        if not (informed := curvatures > _REDUNDANT).any():
            return None
        along = (combinations @ self.score @ axes)[informed]
        return chi_square_test(along**2 @ (1 / curvatures[informed]), int(informed.sum()))


class Scores(Protocol):
    """A fitted model, ready to score further terms."""

    terms: Floats  # the design's matrix, in any order of rows

    def added_covariates(self, terms: Floats) -> EfficientScore:
        """Further [terms, rows] that act as the model's own do."""

    def time_interaction(self) -> EfficientScore:
        """For each row of the matrix, an effect that changes with age."""

    def goodness_of_fit(self) -> EfficientScore:
        """What the goodness-of-fit test looks for."""


def proportional_hazards(scores: Scores, design: Design) -> Json | None:
    """All terms together, each alone, and the levels of a category together under its column's name."""
    added, named = scores.time_interaction(), unwhitening(design)
    if (overall := added.test()) is None:
        return None
    groups = {name: [row] for row, name in enumerate(design.names)}
    for row, (factor, *others) in enumerate(_kept(design)):
        if factor.level is not None and not others and factor.column not in design.names:
            groups.setdefault(factor.column, []).append(row)
    return {"global": overall, "terms": {name: added.test(named[rows]) for name, rows in groups.items()}}


def nonlinear_effects(scores: Scores, design: Design) -> Json | None:
    """For each number that enters as a straight line, the test of its square."""
    bent = {each.column for each, *others in design.terms if not others and (each.power > 1 or each.knot is not None)}
    lines = [
        row
        for row, (factor, *others) in enumerate(_kept(design))
        if not others and factor.level is None and factor.column not in bent
    ]
    if not lines:
        return None
    named = unwhitening(design)[lines]
    squares = named / np.linalg.norm(named, axis=1, keepdims=True) @ scores.terms
    added = scores.added_covariates(np.square(squares, out=squares))
    return {design.names[row]: added.test(alone[None]) for row, alone in zip(lines, np.eye(len(lines)), strict=True)}


def unwhitening(design: Design) -> Floats:
    """The matrix that takes the rows of the design's matrix back to the named terms, centred."""
    return np.linalg.inv(design.to_term_coefficients.T).astype(float, copy=False)


def _kept(design: Design) -> Iterator[Term]:
    return (term for term, kept in zip(design.terms, design.kept, strict=True) if kept)


def run_checks(scores: Callable[[], Scores], design: Design, failures: int, *, proportional: bool) -> Json:
    """Each is None where it does not apply, or where the data is too thin to compute it."""
    scores = cache(scores)
    checks = {
        "goodness_of_fit": lambda: scores().goodness_of_fit().test() if failures >= _FEWEST_FAILURES else None,
        "proportional_hazards": lambda: (
            proportional_hazards(scores(), design) if proportional and design.size else None
        ),
        "nonlinear_effect": lambda: nonlinear_effects(scores(), design) if design.size else None,
    }
    return {name: _attempted(check) for name, check in checks.items()}


def failed_checks(diagnostics: Json, family: str, poor_fit_advice: str) -> Iterator[ModelWarning]:
    for name, test in (diagnostics["nonlinear_effect"] or {}).items():
        if _fails(test):
            detail = (
                f"The effect of {name} is not a straight line (p = {test['p_value']:.2g}), so predictions at the ends "
                "of its range and beyond are off. Give it `degree: 2`, `knots` or another transform."
            )
            yield ModelWarning(code="nonlinear_effect", detail=detail)
    if (tests := diagnostics["proportional_hazards"]) and _fails(tests["global"]):
        chances = {name: test["p_value"] for name, test in tests["terms"].items() if test}
        worst = min(chances, key=chances.__getitem__, default="a term")
        detail = (
            f"Hazard ratios change with age (p = {tests['global']['p_value']:.2g}), most clearly that of {worst}. "
            "Make it a stratum of a Cox model, fit its groups apart, or try the lognormal or log-logistic."
        )
        yield ModelWarning(code="non_proportional_hazards", detail=detail)
    if _fails(test := diagnostics["goodness_of_fit"]):
        yield ModelWarning(
            code="poor_fit", detail=f"The {family} model fits badly (p = {test['p_value']:.2g}). {poor_fit_advice}"
        )


def _fails(test: Json | None) -> bool:
    return test is not None and test["p_value"] < LEVEL


def _attempted(check: Callable[[], Json | None]) -> Json | None:
    try:
        return check()
    except np.linalg.LinAlgError:
        return None
