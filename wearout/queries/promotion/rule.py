"""A promotion's rule, and the verdict that it gives on a new version."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Literal, NamedTuple, TypedDict

from wearout.core.errors import ModelWarning, Refusal
from wearout.data.faults import listed
from wearout.data.life_data import LifeData
from wearout.life.levels import needs_level
from wearout.life.model import LifeModel
from wearout.queries.promotion.change import expectations
from wearout.queries.promotion.interface import fitted_levels, interface_changes

ReasonCode = Literal["changed_too_much", "forbidden_warning", "interface_changed", "not_compared"]


class Reason(TypedDict):
    code: ReasonCode
    detail: str


class Verdict(NamedTuple):
    reasons: list[Reason]  # against the promotion; none if the version passes
    change: float | None = None  # None where there is no finite figure


@dataclass(frozen=True)
class PromotionRule:
    """A training request's `promote`. The field names are stored in queued jobs."""

    alias: str
    max_change: float | None = 0.25  # None for no limit
    forbid: Sequence[str] = ()  # codes of warnings

    def judge(self, new: LifeModel, warnings: Sequence[ModelWarning], data: LifeData, old: LifeModel | None) -> Verdict:
        """`new` was fitted to `data`, and its document has these `warnings`. `old` has the alias, if any does."""
        reasons = list(self._forbidden_warnings(new, warnings))
        if old is None:
            return Verdict(reasons)
        changes = [Reason(code="interface_changed", detail=detail) for detail in interface_changes(old, new)]
        reasons += changes
        try:
            expected = expectations(old, new, data)
        except Refusal as refusal:
            if self.max_change is not None and not changes:  # which would name the cause already
                reasons.append(not_compared(refusal.detail))
            return Verdict(reasons)
        if self.max_change is not None and expected.change > self.max_change:
            detail = (
                f"For the units in the new table, the new version expects {expected.new:,.1f} failures and the "
                f"alias's version {expected.old:,.1f}: a change of {expected.change:.3g}, where max_change is "
                f"{self.max_change:g}. Check that the table has its survivors, and its ages in the same unit as "
                "before."
            )
            reasons.insert(0, Reason(code="changed_too_much", detail=detail))
        return Verdict(reasons, expected.change if isfinite(expected.change) else None)

    def _forbidden_warnings(self, model: LifeModel, warnings: Sequence[ModelWarning]) -> Iterator[Reason]:
        """One for each code. A level with a separate fit has warnings of its own, which its answers carry."""
        levels = fitted_levels(model) if self.forbid and needs_level(model) else []
        codes_of_level = {level: {each["code"] for each in model.of_level(level).warnings} for level in levels}
        for code in dict.fromkeys(self.forbid):
            if found := [warning for warning in warnings if warning["code"] == code]:
                yield Reason(code="forbidden_warning", detail=f"The new version has {code}: {found[0]['detail']}")
            elif warned := [level for level, codes in codes_of_level.items() if code in codes]:
                detail = f"The new version has {code} for {model.by} {listed(warned)}."
                yield Reason(code="forbidden_warning", detail=detail)


def not_compared(cause: str) -> Reason:
    """A version that cannot be checked does not pass."""
    return Reason(code="not_compared", detail=f"The new version could not be compared with the alias's. {cause}")
