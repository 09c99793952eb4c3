"""How long an answer would take, in evaluations of one point of a Weibull curve (about 10 ns each)."""

from wearout.bounds.bounding import Bounding
from wearout.life.model import LifeModel
from wearout.limits import Limits
from wearout.problems import Refusal

_WORK_PER_POINT = 1000  # what `max_points` allows for bounds and costly models, on average


def affordable(model: LifeModel, bounding: Bounding, points: float, limits: Limits) -> Bounding:
    """The bounding, or Wald's where `auto` chose a method that would take many seconds."""
    return bounding.cheapened() if _work(model, bounding, points) > _allowed(limits) / 2 else bounding


def check_work(model: LifeModel, bounding: Bounding, points: float, limits: Limits, scenarios: int = 1) -> float:
    """The work of an answer that needs so many points of the model's curve; a refusal if it would take too long."""
    work = _work(model, bounding, points) + scenarios * model.setup_cost
    if (share := work / _allowed(limits)) > 1:
        cheaper = "wald" if bounding.name != "wald" and all("wald" in fit.methods for fit in bounding.fits) else "none"
        way_out = "" if bounding.name == "none" else f", or with bounds: {cheaper}"
        detail = f"With {bounding.name} bounds this is {share:.3g} times the work allowed. Ask in parts{way_out}."
        raise Refusal("too_large", detail)
    return work


def _work(model: LifeModel, bounding: Bounding, points: float) -> float:
    variants = min(bounding.work, model.wald_work) if bounding.name == "wald" else bounding.work
    return points * variants * model.cost


def _allowed(limits: Limits) -> float:
    return limits.max_points * _WORK_PER_POINT
