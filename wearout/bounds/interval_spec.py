"""The choice of a method for an answer's bounds."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

from scipy.special import ndtri

from wearout.bounds.perturbations import drawn_perturbations, floor_perturbations, wald_perturbations
from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning, Refusal
from wearout.life.uncertainty import DRAWS, Perturbations, Uncertainty

PROFILE_METHODS = ("likelihood_ratio", "likelihood_ratio_fixed_shape")
METHODS = ("calibrated", "wald", *PROFILE_METHODS, "none")

_LEAST_DRAWN_TAIL = 2 / (DRAWS + 1) - 1e-12
_PROFILE_WORK = 500_000  # of one likelihood-ratio interval on a small sample, in evaluated points


@dataclass(frozen=True)
class IntervalSpec:
    fits: tuple[Uncertainty, ...]
    methods: Mapping[str, str]  # for each fit, by its key
    tail: float  # the chance that the truth lies beyond one bound
    warnings: tuple[ModelWarning, ...] = ()
    automatic: bool = False

    @classmethod
    def of(
        cls, uncertainties: Iterable[Uncertainty], bounds: str, confidence: float, sides: str = "two"
    ) -> "IntervalSpec":
        """For the fits behind an answer. `bounds` is one of `METHODS`, or auto."""
        asked = bounds
        tail = (1 - confidence) / (2 if sides == "two" else 1)
        fits = () if asked == "none" else tuple({fit.key: fit for fit in uncertainties}.values())
        methods = {fit.key: _method(fit, asked, tail) for fit in fits}
        fell_back = asked == "auto" and any(methods[fit.key] != fit.auto for fit in fits)
        if len(set(methods.values())) > 1:  # draws can be mixed; a profile cannot join them
            methods = {key: "wald" if method in PROFILE_METHODS else method for key, method in methods.items()}
        detail = (
            "Calibrated bounds are not available: the data has too few failures or too little information, or the "
            "confidence is above 99.9% (99.95% for one side). Approximate bounds are given instead, and their true "
            "confidence may be lower than stated."
        )
        return cls(
            fits,
            methods,
            tail,
            (ModelWarning(code="bounds_fallback", detail=detail),) if fell_back else (),
            asked == "auto",
        )

    def fall_back_to_wald(self) -> "IntervalSpec":
        """Wald bounds instead, if the method was left open and every fit has them."""
        if not self.automatic or self.method in ("wald", "none") or not self.allows_wald:
            return self
        detail = (
            f"This answer is too large for {self.method} bounds, so it has Wald bounds, which on few failures can be "
            "far too narrow or too wide. Ask for less at once."
        )
        return self.as_wald(ModelWarning(code="bounds_fallback", detail=detail))

    def as_wald(self, *warnings: ModelWarning) -> "IntervalSpec":
        """Wald bounds for the same fits; `warnings`, if any, take the place of this one's."""
        return replace(self, methods=dict.fromkeys(self.methods, "wald"), warnings=warnings or self.warnings)

    @cached_property
    def rivals(self) -> list[Self]:
        """The same bounds in each rival family, to which all fits that have it change together."""
        specs = []
        for family in dict.fromkeys(family for fit in self.fits for family in fit.rivals):
            fits = tuple(fit.rivals.get(family, fit) for fit in self.fits)
            methods = {}
            for own, fit in zip(self.fits, fits, strict=True):
                method = self.methods[own.key]
                methods[fit.key] = method if method in fit.methods else "wald"
            specs.append(replace(self, fits=tuple(replace(fit, rivals={}) for fit in fits), methods=methods))
        return specs

    @cached_property
    def work_factor(self) -> float:
        """The work of these bounds with all their `rivals`, over that of these alone."""
        own_cost = sum(fit.cost for fit in self.fits)
        return 1 + sum(fit.cost / own_cost for rival in self.rivals for fit in rival.fits)

    @cached_property
    def method(self) -> str:
        return self.method_for(self.fits)

    def method_for(self, fits: Iterable[Uncertainty]) -> str:
        """The method used for these of the answer's fits."""
        return joint_method(self.methods[fit.key] for fit in fits if fit.key in self.methods)

    @property
    def allows_wald(self) -> bool:
        return all("wald" in fit.methods for fit in self.fits)

    @property
    def uses_draws(self) -> bool:
        return "calibrated" in self.methods.values()

    @cached_property
    def perturbations(self) -> Perturbations:
        """The parameter sets that the bounds are read from. A profile finds its own."""
        if self.uses_draws:
            return drawn_perturbations(self.fits, self.methods)
        return wald_perturbations(self.fits) if self.method == "wald" else {}

    @cached_property
    def floor_perturbations(self) -> Perturbations:
        """Those that raise the floors of step curves to this confidence. Empty if no fit has one."""
        return floor_perturbations(self.fits, -ndtri(self.tail))

    @property
    def work_per_point(self) -> int:
        """How many points are evaluated for each point of the answer."""
        if self.method in PROFILE_METHODS:
            return _PROFILE_WORK * len(self.fits) ** 2
        return 1 + DRAWS if self.uses_draws else 2 + sum(fit.dimension for fit in self.fits)


def joint_method(methods: Iterable[str]) -> str:
    """What an answer calls bounds that were found by these methods."""
    used = set(methods)
    return "mixed" if len(used) > 1 else next(iter(used), "none")


def _method(fit: Uncertainty, asked: str, tail: float) -> str:
    if fit.needs_level:
        detail = "Each level of this version has a fit of its own. Name the level in the component's covariates."
        raise Refusal("unsupported", detail)
    methods = [method for method in fit.methods if method != "calibrated" or tail >= _LEAST_DRAWN_TAIL]
    for method in (fit.auto, "likelihood_ratio", "wald") if asked == "auto" else (asked,):
        if method in methods:
            return method
    past = " at this confidence" if len(methods) < len(fit.methods) else ""
    offer = f"use {' or '.join([*methods, 'none'])}"
    raise Refusal("unsupported", f"A model here cannot give {asked} bounds{past}; {offer}.", at="/bounds")
