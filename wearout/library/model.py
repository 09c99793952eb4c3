"""`Model`: what can be asked of any model from Python. Each method runs the code behind the service's route."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

import pandas as pd
from marshmallow import Schema

from wearout.core.errors import Refusal
from wearout.core.fields import load
from wearout.core.limits import DEFAULT_LIMITS
from wearout.core.types import Json
from wearout.data.cells import Table
from wearout.library.arguments import ATTRIBUTE_HINTS, TABLE_LIMITS, TableSource, opened, plain, request_of
from wearout.library.origins import NO_ORIGIN, Origin
from wearout.library.result import Result, with_attributes
from wearout.library.summary import SHOWN_LEVELS, summary_text
from wearout.life.model import LifeModel
from wearout.plots import kinds as plots
from wearout.plots.context import PlotOptions, PlotOptionsSchema, PlotSubject
from wearout.plots.levels import context_of_level
from wearout.queries.evaluation.evaluate import evaluate
from wearout.queries.evaluation.request import EvaluationQuery, EvaluationSchema
from wearout.queries.forecast.forecast import forecast
from wearout.queries.forecast.request import ForecastQuery, ForecastSchema, UnitSchema
from wearout.queries.forecast.table import ForecastSpecSchema, forecast_table, risk_table
from wearout.queries.level_list import level_frame, selected
from wearout.queries.maintenance.replacement import ReplacementQuery, ReplacementSchema, replacement
from wearout.queries.predict import predict
from wearout.queries.prediction_request import PredictionQuery, UnlimitedPredictionSchema
from wearout.queries.system_reliability import SYSTEM_OUTPUTS, ReliabilityQuery, ReliabilitySchema, reliability
from wearout.queries.tabular import AnswerTable, PredictionSpecSchema, predict_table
from wearout.queries.unit_table import read_cells

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Covariates: TypeAlias = Mapping[str, Any] | pd.Series


class _FrameSchema(UnlimitedPredictionSchema, PredictionSpecSchema):
    Meta = PredictionSpecSchema.Meta


_PREDICTION = UnlimitedPredictionSchema()


class Model:
    """A life model, from `fit`, `define`, `system`, `load` or a `Client`.

    `summary` holds its parameters, coefficients, fit, diagnostics and warnings, and `print(model)` shows them.
    Every method raises `Refusal`, with the cause, for what cannot be answered. Every query takes the options
    confidence, sides, bounds and time_unit.
    """

    def __init__(self, model: LifeModel, summary: Json, origin: Origin = NO_ORIGIN) -> None:
        self._model = model
        self._origin = origin
        self.summary: Result = with_attributes(summary)

    def __repr__(self) -> str:
        failures = f", {self.summary.data.failures} failures" if self.summary.data else ""
        return f"<wearout.Model: {self.summary.family}{failures}>"

    def __str__(self) -> str:
        return summary_text(self.summary, selected(self._model.level_table(), sort="-failures")[:SHOWN_LEVELS])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """What a notebook shows."""
        printer.text(str(self))

    if not TYPE_CHECKING:  # or a type checker would accept any attribute

        def __getattr__(self, name: str) -> NoReturn:
            hint = f" Use {ATTRIBUTE_HINTS[name]}." if name in ATTRIBUTE_HINTS else ""
            raise AttributeError(f"A wearout.Model has no {name!r}.{hint}")

    @property
    def levels(self) -> pd.DataFrame:
        """For a fit with `by`: each level's units, failures, parameters with 95% bounds, and any error. Else empty."""
        return level_frame(self._model.level_table(), self._model.by)

    def predict(
        self,
        covariates: Covariates | None = None,
        times: Iterable[float] | None = None,
        quantiles: Iterable[float] | None = None,
        **options: Any,
    ) -> Result:
        """The result for one scenario; or, with `scenarios` or a `grid`, a list of them in `results`.

        `options` are a prediction's other fields, such as age, profile and outputs. A system also takes `propagation`,
        and has the outputs importance, cut_sets and equivalent_weibull.
        """
        if isinstance(covariates, pd.DataFrame):
            raise Refusal("invalid_request", "predict takes one unit. For a DataFrame, use predict_frame.")
        given = {"covariates": None if covariates is None else dict(covariates), "times": times, "quantiles": quantiles}
        request = request_of(given | options)
        query: PredictionQuery
        if self.summary.get("family") == "system" and _needs_structure(request):
            query = ReliabilityQuery.of(load(ReliabilitySchema(), request))
            answer = reliability(self._model, query).to_json()
        else:
            query = PredictionQuery.of(load(_PREDICTION, request))
            answer = predict(self._model, query, limits=None).to_json()
        shared = {field: answer[field] for field in ("times", "time_unit", "confidence", "sides", "bounds")}
        if query.scenarios or query.grid:
            shared |= {field: answer[field] for field in ("quantiles", "warnings")}
            return with_attributes(shared | {"results": list(answer["results"])})
        return with_attributes(shared | answer["results"][0])

    def predict_frame(
        self,
        units: TableSource,
        times: Iterable[float] | None = None,
        quantiles: Iterable[float] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A row of estimates for each row of `units`, which holds the covariates and perhaps an `age`.

        The columns are such as mttf, quantile_0.1_lower and survival_500_upper, then `warnings`, a list of codes.
        The index is that of a DataFrame, or else the units' ids. `attrs` has the bounds' method and the warnings' text.
        `options` are a prediction's other fields, with `columns` and `format` to say how the table is read.
        """
        request = _loaded(_FrameSchema(), {"times": times, "quantiles": quantiles} | options)
        table = AnswerTable.of_prediction(predict_table(self._model, self._cells(units, request), request, None))
        return _frame(table, units)

    def forecast(self, units: TableSource = "survivors", *, horizons: Iterable[float], **options: Any) -> Result:
        """A fleet's `failures` and `spares` by each horizon, and its `units` ranked by risk.

        The fleet is a table with one unit to a row, a list as in the API, or the survivors of the training table.
        For a table, `frame` has each row's failure probabilities, laid out as by `predict_frame`.
        `options` are a forecast's other fields, such as replace and service_level; and a table's columns and format.
        """
        given = {"horizons": horizons} | options
        if _is_as_in_api(units):
            query = ForecastQuery.of(_loaded(ForecastSchema(), given | {"units": units}))
            if query.needs_table:
                query = query.with_table(self._origin.table())
            return with_attributes(forecast(self._model, query).to_json())
        request = _loaded(ForecastSpecSchema(), given)
        cells = self._cells(units, request)
        answer = forecast_table(self._model, cells, request, DEFAULT_LIMITS, _ids_in_index(units))
        return with_attributes(answer.to_json() | {"frame": _frame(risk_table(answer), units)})

    def replacement(
        self, covariates: Covariates | None = None, *, planned_cost: float, failure_cost: float, **options: Any
    ) -> Result:
        """The cheapest age at which to replace a part, its cost rate, and the saving over running it to failure."""
        given = {"covariates": covariates, "planned_cost": planned_cost, "failure_cost": failure_cost}
        query = ReplacementQuery.of(_loaded(ReplacementSchema(), given | options))
        return with_attributes(replacement(self._model, query).to_json())

    def evaluate(self, data: TableSource, **options: Any) -> Result:
        """Set the failures in a table beside those that the model expects of it, and say whether they disagree.

        `options` are an evaluation's other fields: `since`, `units`, and those that say how a table is read.
        """
        units, _ = opened(options.pop("units", None))
        query = EvaluationQuery.of(_loaded(EvaluationSchema(), options))
        source, filename = opened(data)
        lives = query.read(self._model, source, TABLE_LIMITS, filename, units)
        return with_attributes(evaluate(self._model, lives, query, limits=None).to_json())

    def plot(self, kind: str | None = None, covariates: Covariates | None = None, **options: Any) -> "Figure":
        """One of the report's plots; by default, its first. A covariate left out takes its median or reference level.

        `options` are time, against, profile, cycle, damage, confidence, bounds and time_unit.
        `figure.savefig` writes it to a file.
        """
        given = request_of(options)
        chosen = {} if covariates is None else plain(dict(covariates))
        table = self._origin.table()
        version = self._model.version
        title = "{name}/{version}".format(**version) if version else "Model"
        subject = PlotSubject(title, self.summary, self._model, None if table is None else table.at_risk())
        plot_options = PlotOptions.of(load(PlotOptionsSchema(), given))
        if kind is None:
            is_of_level = self._model.by in chosen
            shown = context_of_level(subject, chosen, plot_options, DEFAULT_LIMITS).subject if is_of_level else subject
            kind = plots.kinds_for(shown)[0]
        return plots.figure(plots.context_for(kind, subject, chosen, plot_options, DEFAULT_LIMITS), kind)

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file for `wearout.load`: a zip of the registry's own files, with the training table. No pickle."""
        archive = self._origin.stored().archive(self._model.version)
        Path(path).expanduser().write_bytes(archive)

    def _cells(self, units: TableSource, request: Json) -> Table:
        source, filename = opened(units)
        return read_cells(source, self._model, request, TABLE_LIMITS, filename)


def _loaded(schema: Schema, arguments: Json) -> Json:
    return load(schema, request_of(arguments))


def _needs_structure(request: Json) -> bool:
    """Whether a prediction asks for what only the query for systems gives."""
    outputs = request.get("outputs")
    return "propagation" in request or (isinstance(outputs, list) and any(name in SYSTEM_OUTPUTS for name in outputs))


def _frame(table: AnswerTable, units: TableSource) -> pd.DataFrame:
    frame = table.to_frame(pd.Index(table.labels["id"], name="id"))
    if isinstance(units, pd.DataFrame):
        return frame.iloc[: len(units)].set_axis(units.index)  # without a forecast's `add_units`
    return frame


def _is_as_in_api(units: TableSource) -> bool:
    """Whether it is a forecast's `units`. Records with further columns, such as covariates, are a table."""
    if isinstance(units, list):
        fields = UnitSchema().fields.keys()
        return all(isinstance(unit, Mapping) and ("covariates" in unit or unit.keys() <= fields) for unit in units)
    return isinstance(units, str) and units == "survivors"


def _ids_in_index(units: TableSource) -> list[str | int] | None:
    if not isinstance(units, pd.DataFrame) or not units.index.is_unique:
        return None
    return [label if type(label) in (str, int) else str(label) for label in plain(units.index)]
