"""The table of the kinds of plot, which of them suit a model, and the function that draws one."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from wearout.core.errors import Refusal
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.plots.context import PlotContext, PlotOptions, PlotSubject
from wearout.plots.levels import context_of_level
from wearout.queries.base import allow_non_finite

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wearout.plots.figure import FigureBuilder

_Drawn = TypeVar("_Drawn")

MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


class PlotKind(NamedTuple):
    module: str  # in this package, with a function named like the kind; imported only to draw, as matplotlib is slow
    caption: str  # how to read the plot
    suits: Callable[[PlotSubject], bool] = lambda subject: True
    needs: str = ""  # `suits` in words, for a refusal
    of_lives: bool = True  # whether it draws each row as a life, which a table of repairs does not hold
    of_all_levels: bool = False  # with `by`: whether it is of the whole version, not of one level

    def is_for(self, subject: PlotSubject) -> bool:
        if subject.lists_levels and not self.of_all_levels:
            return False
        return self.suits(subject) and not (self.of_lives and _is_repairable(subject))


def _has_covariates(subject: PlotSubject) -> bool:
    return bool(subject.columns)


def _is_repairable(subject: PlotSubject) -> bool:
    return subject.model.is_repairable


def _has_modes(subject: PlotSubject) -> bool:
    return bool(subject.model.modes) and subject.model.by is None


def _has_components(subject: PlotSubject) -> bool:
    return bool(subject.components)


def _has_terms(subject: PlotSubject) -> bool:
    """Whether it has a coefficient besides the intercept."""
    tables = subject.document["coefficients"] or {}
    return any(term != "(intercept)" for table in tables.values() if table for term in table)


def _has_backtest(subject: PlotSubject) -> bool:
    results = (subject.document["diagnostics"] or {}).get("backtest") or ()
    return any(result["forecast"] for result in results)


def _has_free_shape(subject: PlotSubject) -> bool:
    return subject.regression is not None and subject.regression.shape_is_free


def _has_residuals(subject: PlotSubject) -> bool:
    """A Kaplan-Meier estimate has neither a distribution nor terms, so it assumes nothing that they could check."""
    if subject.regression is None or subject.table is None or not subject.table.failures:
        return False
    return subject.regression.is_accelerated or _has_terms(subject)


KINDS = {
    "levels": PlotKind(
        module="level_ranking",
        caption="The levels by the age at which 10% have failed, the shortest first.",
        suits=lambda subject: subject.lists_levels,
        needs="a version that was trained with by",
        of_lives=False,
        of_all_levels=True,
    ),
    "mean_cumulative_function": PlotKind(
        module="repairs",
        caption="The failures of an average machine by each age. Where the model suits the data, the steps follow it.",
        suits=_is_repairable,
        needs="repairable machines",
        of_lives=False,
    ),
    "probability": PlotKind(
        module="probability",
        caption="Where the model suits the data, the points of each condition follow its line.",
    ),
    "modes": PlotKind(
        module="modes",
        caption="Each failure mode as if it were the only one. Where a fit suits the data, points follow its line.",
        suits=_has_modes,
        needs="one part that was trained with columns.mode",
    ),
    "incidence": PlotKind(
        module="modes",
        caption="The share of units that each mode takes by each age. The shares add up to all that have failed.",
        suits=_has_modes,
        needs="one part that was trained with columns.mode",
    ),
    "life_stress": PlotKind(
        module="life_stress",
        caption="How life changes with one covariate while the others are held.",
        suits=_has_covariates,
        needs="a covariate",
    ),
    "survival": PlotKind(module="curves", caption="The share of units still working at each age."),
    "failure_probability": PlotKind(module="curves", caption="The share of units that have failed by each age."),
    "hazard": PlotKind(
        module="curves",
        caption="The failure rate of the units still working. Rising means wear-out; falling, early failures.",
        of_lives=False,
    ),
    "importance": PlotKind(
        module="rankings",
        caption="Criticality is the share of system failures that a component decides. Birnbaum's measure is the "
        "reliability that the system gains for each unit that the component gains.",
        suits=_has_components,
        needs="a system",
    ),
    "coefficients": PlotKind(
        module="rankings",
        caption="The effect of each term. Where an interval crosses 1, the data does not show an effect.",
        suits=_has_terms,
        needs="coefficients of its own",
        of_lives=False,
    ),
    "likelihood_contour": PlotKind(
        module="likelihood_contour",
        caption="The pairs of parameters that the data allows. Designs whose regions lie apart differ.",
        suits=_has_free_shape,
        needs="a fitted distribution whose shape was estimated",
    ),
    "residuals": PlotKind(
        module="residuals",
        caption="What the model leaves unexplained. A good fit follows the dotted lines.",
        suits=_has_residuals,
        needs="a distribution or a Cox model that was fitted to failures",
    ),
    "backtest": PlotKind(
        module="backtest",
        caption="Forecasts from past dates, and what happened. Where the model can be trusted, the points lie on the "
        "bars.",
        suits=_has_backtest,
        needs="a forecast from validate.backtest",
        of_lives=False,
        of_all_levels=True,
    ),
}


def kinds_for(subject: PlotSubject) -> list[str]:
    return [name for name, kind in KINDS.items() if kind.is_for(subject)]


def context_for(name: str, subject: PlotSubject, given: Json, options: PlotOptions, limits: Limits) -> PlotContext:
    """For one of `KINDS`. With `by`, most are of one level."""
    check_kind(name)
    if subject.lists_levels and KINDS[name].of_all_levels:
        return PlotContext(subject, given, options, limits)
    return context_of_level(subject, given, options, limits)


def check_kind(name: str) -> None:
    if name not in KINDS:
        raise Refusal("not_found", f"There is no such plot. The kinds are: {', '.join(KINDS)}.")


def plot(context: PlotContext, name: str, file_format: str) -> bytes:
    """The file of one of `KINDS`, in one of the formats of `MEDIA_TYPES`."""
    return _drawn(context, name, lambda builder: builder.render(file_format))


def figure(context: PlotContext, name: str) -> "Figure":
    """One of `KINDS`, to be shown or changed."""
    return _drawn(context, name, lambda builder: builder.finished())


@allow_non_finite
def _drawn(context: PlotContext, name: str, finish: Callable[["FigureBuilder"], _Drawn]) -> _Drawn:
    check_kind(name)
    subject = context.subject
    kind = KINDS[name]
    if context.loads and (kind.module != "curves" or _is_repairable(subject)):
        detail = "Only a life's survival, failure_probability and hazard can be drawn under a profile or cycle."
        raise Refusal("unsupported", detail, at=f"/{next(iter(context.loads))}")
    if not kind.is_for(subject):
        if name == "residuals" and subject.damage:
            raise Refusal("unavailable", subject.damage)
        needs = "lives, not repairs" if kind.suits(subject) else kind.needs
        detail = f"The plot {name} needs {needs}. {subject.title} has: {', '.join(kinds_for(subject))}."
        raise Refusal("unsupported", detail)

    from wearout.plots.figure import STYLE  # loads matplotlib

    draw = getattr(import_module(f"wearout.plots.{kind.module}"), name)
    with STYLE:
        return finish(draw(context))
