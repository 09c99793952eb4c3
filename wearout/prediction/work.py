"""How long an answer would take, in evaluations of one point of a Weibull curve (about 10 ns each)."""

from wearout.bounds.bounding import Bounding
from wearout.life.model import LifeModel
from wearout.limits import Limits
from wearout.problems import Refusal

_WORK_PER_POINT = 1000  # what `max_points` allows for bounds and costly models, on average


def affordable(model: LifeModel, bounding: Bounding, points: float, limits: Limits) -> Bounding:
    """The bounding, or Wald's where `auto` chose a method that would take many seconds."""
    return bounding.cheapened() if _share(model, bounding, points, limits) > 0.5 else bounding


def check_work(model: LifeModel, bounding: Bounding, points: float, limits: Limits, scenarios: int = 1) -> None:
    """Refuse an answer that would take too long, given how many points of the model's curve it needs."""
    share = _share(model, bounding, points, limits) + scenarios * model.setup_cost / _allowed(limits)
    if share > 1:
        cheaper = "wald" if bounding.name != "wald" and all("wald" in fit.methods for fit in bounding.fits) else "none"
        way_out = "" if bounding.name == "none" else f", or with bounds: {cheaper}"
        detail = f"With {bounding.name} bounds this is {share:.3g} times the work allowed. Ask in parts{way_out}."
        raise Refusal("too_large", detail)


def _share(model: LifeModel, bounding: Bounding, points: float, limits: Limits) -> float:
    variants = min(bounding.work, model.wald_work) if bounding.name == "wald" else bounding.work
    return points * variants * model.cost / _allowed(limits)


def _allowed(limits: Limits) -> float:
    return limits.max_points * _WORK_PER_POINT
