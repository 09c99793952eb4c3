"""Run the checks that apply to a fit, and warn of those that it fails."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Json
from wearout.diagnostics.score_tests import Scores, nonlinear_effects, proportional_hazards
from wearout.terms.design import Design

LEVEL = 0.01
_FEWEST_FAILURES = 10  # for the goodness-of-fit test to mean anything

UNCHECKED: Json = {"goodness_of_fit": None, "proportional_hazards": None, "nonlinear_effect": None}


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
