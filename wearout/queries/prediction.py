"""The answer to a prediction. It is held by column, and a result becomes a document only when it is written."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any, overload

import numpy as np

from wearout.bounds.estimate import Estimate, joined
from wearout.bounds.interval_spec import joint_method
from wearout.core.errors import ModelWarning
from wearout.core.types import Floats, Ints, Json
from wearout.life.scenarios import Scenario
from wearout.queries.base import Answer, Query
from wearout.queries.outputs import INCIDENCE, mode_of
from wearout.queries.work import (
    MOST_ROWS_WRITTEN,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction(Answer):
    """`warnings` hold for every scenario; `scenario_warnings` has those of each one alone."""

    version: Json | None  # of the model
    times: Floats
    fractions: Floats  # failed at each quantile
    scenarios: list[Scenario]
    estimates: dict[str, Estimate]  # by output: [scenarios, times or quantiles], or [scenarios, 1] for mttf
    scenario_warnings: list[list[ModelWarning]]

    @classmethod
    def joined(
        cls,
        parts: Sequence[tuple[Ints, "Prediction"]],
        query: Query,
        outputs: Sequence[str],
        shared: Sequence[ModelWarning],
    ) -> "Prediction":
        """One answer from several, each with the places of its scenarios. Only `shared` warnings concern them all."""
        answers = [answer for _, answer in parts]
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))
        scenarios = [scenario for answer in answers for scenario in answer.scenarios]
        warnings = []
        for answer in answers:
            of_part = [warning for warning in answer.warnings if warning not in shared]
            warnings += [of_part + own for own in answer.scenario_warnings]
        estimates = {}
        for name in outputs:
            by_part = [answer.estimates.get(name) or answer._unseen_mode(query) for answer in answers]
            estimates[name] = Estimate._make(None if each is None else each[order] for each in joined(by_part, axis=0))
        return replace(
            answers[0],
            query=query,
            bounds=joint_method(answer.bounds for answer in answers),
            warnings=list(shared),
            scenarios=[scenarios[place] for place in order],
            estimates=estimates,
            scenario_warnings=[warnings[place] for place in order],
        )

    def _unseen_mode(self, query: Query) -> Estimate:
        """The incidence of a mode that only other levels had: none is expected, and the fit gives it no upper bound."""
        none = np.zeros((len(self.scenarios), len(self.times)))
        return Estimate(none) if self.bounds == "none" else Estimate(none, none, none + np.nan).sided(query.sides)

    def to_json(self) -> Json:
        asked = {"model": self.version, "times": self.times, "quantiles": self.fractions}
        return asked | super().to_json() | {"results": Results(self)}


class Results(Sequence[Json]):
    """A document for each scenario, made when it is read: a million at once would fill the memory."""

    def __init__(self, prediction: Prediction) -> None:
        self._prediction = prediction

    def __len__(self) -> int:
        return len(self._prediction.scenarios)

    @overload
    def __getitem__(self, rows: int) -> Json: ...
    @overload
    def __getitem__(self, rows: slice) -> list[Json]: ...
    def __getitem__(self, rows: int | slice) -> Json | list[Json]:
        if isinstance(rows, slice):
            return self._documents(rows)
        row = range(len(self))[rows]  # counted from the start, or an IndexError
        return self._documents(slice(row, row + 1))[0]

    def __iter__(self) -> Iterator[Json]:
        for first in range(0, len(self), MOST_ROWS_WRITTEN):
            yield from self[first : first + MOST_ROWS_WRITTEN]

    def _documents(self, rows: slice) -> list[Json]:
        prediction = self._prediction
        documents: list[Json] = [
            {**scenario, "warnings": prediction.warnings + own_warnings}
            for scenario, own_warnings in zip(
                prediction.scenarios[rows], prediction.scenario_warnings[rows], strict=True
            )
        ]
        for name, columns in prediction.estimates.items():
            cells = [_cells(column, rows, is_scalar=name == "mttf") for column in columns]
            mode = mode_of(name)
            holders = documents if mode is None else [document.setdefault(INCIDENCE, {}) for document in documents]
            for holder, estimate, lower, upper in zip(holders, *cells, strict=False):
                holder[mode or name] = {"estimate": estimate, "lower": lower, "upper": upper}
        return documents


def _cells(column: Floats | None, rows: slice, *, is_scalar: bool) -> Iterable[Any]:
    """For each of these scenarios: an array, a number, or None where there is no such bound."""
    if column is None:
        return repeat(None)
    return column[rows, 0].tolist() if is_scalar else np.ascontiguousarray(column[rows])
