"""Python arguments as the fields of a request, and hints for those who come from lifelines."""

import sys
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from wearout.core.errors import Refusal, pointer
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.data.io.records import read_object

# The path of a file, its bytes, a DataFrame, a list of records or a dict of columns.
TableSource: TypeAlias = str | PathLike[str] | bytes | pd.DataFrame | list[Mapping[str, Any]] | Mapping[str, Any]

# The limits on levels stay: they catch a column of ids that was given as a covariate.
TABLE_LIMITS = Limits(max_rows=sys.maxsize, max_cells=sys.maxsize)

_PLAIN_TYPES = frozenset((str, int, float, bool, type(None)))

# By the name of an argument in lifelines: what to give instead.
_ARGUMENT_HINTS = {
    "duration_col": 'columns={"time": ...}',
    "event_col": 'columns={"event": ...}',
    "weights_col": 'columns={"count": ...}',
    "entry_col": 'columns={"entry": ...}',
    "lower_bound_col": 'columns={"lower": ...}',
    "upper_bound_col": 'columns={"upper": ...}',
    "start_col": 'columns={"entry": ...}',
    "stop_col": 'columns={"time": ...}',
    "id_col": 'columns={"unit": ...}',
    "cluster_col": 'columns={"unit": ...}',
    "event_observed": 'one table, such as {"time": durations, "event": observed}',
    "formula": 'covariates=["load", {"column": "temp_c", "transform": "log"}]',
    "alpha": "confidence=1 - alpha to the query",
    "timeline": "times=[...] to the query",
    "conditional_after": "age=..., or a column `age`",
    "p": "quantiles=[1 - p], the fractions failed",
}
# By the name of an attribute in lifelines: what to use instead.
ATTRIBUTE_HINTS = {
    "print_summary": "print(model)",
    "params_": "model.summary.parameters and model.summary.coefficients",
    "hazard_ratios_": "model.summary.coefficients.ph",
    "log_likelihood_": "model.summary.fit.log_likelihood",
    "concordance_index_": "model.summary.fit.concordance",
    "AIC_": "model.summary.fit.aic",
    "check_assumptions": "model.summary.diagnostics",
    "predict_survival_function": 'model.predict_frame(frame, times=[...], outputs=["survival"])',
    "predict_cumulative_hazard": 'model.predict_frame(frame, times=[...], outputs=["cumulative_hazard"])',
    "predict_hazard": 'model.predict_frame(frame, times=[...], outputs=["hazard"])',
    "predict_expectation": 'model.predict_frame(frame, outputs=["mttf"])',
    "predict_median": "model.predict_frame(frame, quantiles=[0.5])",
    "predict_percentile": "model.predict_frame(frame, quantiles=[1 - p])",
    "survival_function_at_times": "model.predict(times=[...]).survival",
    "median_survival_time_": "model.predict(quantiles=[0.5]).quantiles",
    "plot_survival_function": 'model.plot("survival")',
    "score": "model.evaluate(frame)",
}


def request_of(arguments: Json) -> Json:
    """The fields that are not None, in the types of JSON."""
    if foreign := [name for name in arguments if name in _ARGUMENT_HINTS]:
        hints = [f"In place of {name}, give {_ARGUMENT_HINTS[name]}." for name in foreign]
        raise Refusal("invalid_request", " ".join(hints), at=pointer(foreign[0]))
    return plain({name: value for name, value in arguments.items() if value is not None})


def plain(value: Any) -> Any:
    """With NumPy's and pandas' scalars and sequences as Python's, and dates as text. All else stays as it is."""
    if type(value) in _PLAIN_TYPES:
        return value
    if isinstance(value, Mapping):
        return {plain(key): plain(dict(item) if _is_row(key, item) else item) for key, item in value.items()}
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.datetime64):
        return str(np.datetime_as_string(value, "s"))
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray | pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return plain(value.tolist())
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | pd.DataFrame):
        return list(map(plain, value))
    return value


def _is_row(field: Any, value: Any) -> bool:
    """Whether it is a row of a DataFrame that gives covariates their values."""
    return field == "covariates" and isinstance(value, pd.Series) and value.index.inferred_type == "string"


def opened(source: TableSource) -> tuple[Any, str | None]:
    """What the reader takes, and the name of the file that it came in."""
    if not isinstance(source, str | PathLike):
        return source, None
    path = Path(source).expanduser()
    return path.read_bytes(), path.name


def as_file(source: TableSource) -> tuple[str, bytes]:
    """A name and content to upload. A table in memory goes as Parquet, with the cells that `fit` would read."""
    content, filename = opened(source)
    if isinstance(content, bytes):
        return filename or "table", content
    columns = read_object(content, TABLE_LIMITS).columns
    arrays = [column.numbers if column.text is None else column.as_text().text for column in columns]
    written = pa.BufferOutputStream()
    pyarrow.parquet.write_table(pa.table(arrays, [column.name for column in columns]), written)
    return "table.parquet", written.getvalue().to_pybytes()
