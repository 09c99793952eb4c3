"""What `by` and `pooling` make of a training request."""

from dataclasses import replace
from typing import Any

from marshmallow import Schema, ValidationError, validates_schema

from wearout.core.errors import Refusal
from wearout.core.fields import choice
from wearout.core.types import Json
from wearout.data.cells import name_key
from wearout.models.levels.pooled_training import POOLED_FAMILIES, PooledFitter
from wearout.models.levels.separate_training import SeparateTrainer
from wearout.models.parametric.fitter import ParametricFitter
from wearout.models.trainer import Trainer


class PoolingSchema(Schema):
    pooling = choice(
        "partial",
        "none",
        metadata={"description": "With `by`. partial (default): levels learn from each other. none: separate fits."},
    )

    @validates_schema
    def _check_pooling(self, request: Json, **_: Any) -> None:
        if "pooling" in request and request.get("by") is None:
            raise ValidationError("Needs `by`: the column whose levels each get a model.", "pooling")


def by_level(trainer: Trainer, request: Json) -> Trainer:
    column = request.get("by")
    if column is None:
        return trainer
    if name_key(column) in map(name_key, trainer.columns):
        detail = f"{column} is `by`, so it cannot also be a covariate, a stratum or the column to leave out."
        raise Refusal("invalid_request", detail, at="/by")
    if request.get("pooling") == "none":
        return SeparateTrainer(trainer, column, request.get("family", "weibull"))
    if type(trainer) is not ParametricFitter or trainer.family not in POOLED_FAMILIES or trainer.method != "mle":
        detail = (
            "Partial pooling takes family weibull, lognormal, loglogistic or exponential, by maximum likelihood, "
            "without failure modes or cumulative damage. For anything else, set pooling to none."
        )
        raise Refusal("unsupported", detail, at="/pooling")
    pooled = PooledFitter.of(trainer.family, trainer.covariates, request)
    return replace(pooled, leave_out=trainer.leave_out, damage=trainer.damage)
