"""`pooling: none`: train each level on its own rows. A level that cannot be fitted keeps its error."""

from dataclasses import dataclass, replace

import numpy as np

from wearout.core.errors import ModelWarning, Refusal
from wearout.core.types import Json
from wearout.data.life_data import LifeData
from wearout.life.model import LifeModel
from wearout.models.levels.separate import SeparateFits
from wearout.models.levels.table import ObservedLevels
from wearout.models.trainer import CompositeTrainer, Fitted, OnStage
from wearout.terms.covariate import observed

_MOST_CALIBRATED = 1000  # levels: the draws of each take 64 kB or more
_STAGES = 100  # reports of progress, at most
_LISTED = ("family", "parameters", "coefficients", "modes")  # of each fit's summary

_UNCALIBRATED = ModelWarning(
    code="bounds_fallback",
    detail=f"A version with more than {_MOST_CALIBRATED:,} separate fits keeps no calibrated bounds. To have them, use "
    "pooling: partial, or train fewer levels at once.",
)


@dataclass(frozen=True)
class SeparateTrainer(CompositeTrainer):
    column: str
    family: str

    def check(self, data: LifeData) -> None:
        self.trainer.check(data)

    def check_estimable(self, data: LifeData) -> None:
        """The job fails only if every level does."""
        if not data.failures:
            self.trainer.check_estimable(data)

    def train(self, data: LifeData, on_stage: OnStage, *, calibrate: bool) -> Fitted:
        levels = ObservedLevels.of(data, self.column)
        names = levels.level.levels
        is_calibrated = len(names) <= _MOST_CALIBRATED
        in_order = np.argsort(levels.codes, kind="stable")
        without_warnings = replace(data, warnings=())  # the version carries those once

        fits: list[LifeModel] = []
        results: list[Json] = []
        for rows in np.split(in_order, np.bincount(levels.codes).cumsum()[:-1]):
            if len(results) % (1 + len(names) // _STAGES) == 0:
                on_stage(f"fitting levels: {len(results):,} of {len(names):,}")
            try:
                model, summary = self._train_level(without_warnings[rows], calibrate=calibrate and is_calibrated)
            except Refusal as refusal:
                results.append({"error": {"code": refusal.code, "detail": refusal.detail}})
                continue
            fits.append(model)
            results.append({key: summary[key] for key in _LISTED if key in summary} | {"warnings": summary["warnings"]})

        errors = {name: result["error"] for name, result in zip(names, results, strict=True) if "error" in result}
        if not fits:
            first = errors[levels.level.reference]
            detail = f"No level of {self.column} could be fitted alone. For {levels.level.reference!r}: "
            raise Refusal(first["code"], detail + first["detail"])
        fitted = np.array([name not in errors for name in names])
        reference = names[np.where(fitted, levels.failures, -1).argmax()]
        model = SeparateFits(
            family=self.family,
            level=replace(levels.level, reference=reference, errors=errors),
            fits=fits,
            shared_covariates=tuple(
                observed(column, data.covariates[column], self.columns[column])
                for column in dict.fromkeys(each.column for each in fits[0].covariates)
            ),
            known_modes=tuple(dict.fromkeys(mode for fit in fits for mode in fit.modes)),
            table=levels.table(results),
            time_unit=data.time_unit,
            warnings=data.warnings if is_calibrated else (*data.warnings, _UNCALIBRATED),
        )
        return Fitted(model, model.describe())

    def _train_level(self, data: LifeData, *, calibrate: bool) -> Fitted:
        if data.failures and not data.last_seen.any():
            raise Refusal("invalid_data", "Every age is 0, so the data says nothing about life.")
        self.trainer.check(data)
        return self.trainer.train(data, lambda stage: None, calibrate=calibrate)
