"""Errors and warnings, each with a stable code. `Refusal` is raised for whatever cannot be answered."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, NotRequired, TypedDict

ErrorCode = Literal[
    "invalid_request",
    "invalid_data",
    "unknown_level",
    "unit_mismatch",
    "unsupported",
    "not_found",
    "conflict",
    "too_large",
    "unauthorized",
    "forbidden",
    "rate_limited",
    "unavailable",
    "no_finite_estimate",
    "timeout",
    "worker_lost",
    "internal_error",
]

WarningCode = Literal[
    "covariate_extrapolation",
    "time_extrapolation",
    "tail_extrapolation",
    "few_failures",
    "no_failures",
    "monotone_likelihood",
    "aliased_term",
    "non_proportional_hazards",
    "nonlinear_effect",
    "poor_fit",
    "rows_dropped",
    "infinite_value",
    "no_finite_optimum",
    "stale_reference",
    "bounds_fallback",
    "unused_column",
    "uncertain_reading",
    "coarse_times",
    "weakly_determined",
    "drift",
    "new_level",
    "failed_backtest",
    "damage_ignored",
]


class Fault(TypedDict):
    """One thing wrong with the input, at a JSON pointer into the request."""

    pointer: str
    detail: str
    row: NotRequired[int]
    column: NotRequired[str]


class ModelWarning(TypedDict):
    """An entry of an answer's `warnings`; `detail` says what to do."""

    code: WarningCode
    detail: str
    tail_share: NotRequired[float]
    component: NotRequired[str]


class Refusal(ValueError):
    """A request that cannot be answered, with a stable `code` and the cause."""

    def __init__(self, code: ErrorCode, detail: str, *, at: str | None = None, errors: Iterable[Fault] = ()) -> None:
        super().__init__(detail)
        self.code = code
        self.detail = detail
        self.errors = list(errors) if at is None else [Fault(pointer=at, detail=detail)]

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can be pickled, as a process pool does with what its workers raise."""
        return Refusal, (self.code, self.detail), {"errors": self.errors}


def pointer(*path: str | int) -> str:
    """The JSON pointer (RFC 6901) of a path, whose parts may be users' text."""
    return "".join("/" + str(part).replace("~", "~0").replace("/", "~1") for part in path)


@contextmanager
def within(*path: str | int) -> Iterator[None]:
    """Place the faults of a refusal raised inside below `path`."""
    try:
        yield
    except Refusal as refusal:
        faults = refusal.errors or [Fault(pointer="", detail=refusal.detail)]
        refusal.errors = [fault | {"pointer": pointer(*path) + fault["pointer"]} for fault in faults]
        raise


def about(role: str, warning: ModelWarning) -> ModelWarning:
    """The warning, saying which of an answer's models it concerns."""
    return warning | {"detail": f"{role.capitalize()} model: {warning['detail']}"}
