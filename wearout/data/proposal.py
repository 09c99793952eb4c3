"""Which columns look like the ages and the status, where a request does not say.

A proposal is only shown. No table is read by it unless the caller sends it back.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from wearout.data.cells import SAMPLE, SEARCHED_COLUMNS, Column, Table, name_key
from wearout.data.dates import holds_dates
from wearout.data.durations import holds_durations
from wearout.data.faults import listed, quoted
from wearout.data.numbers import parse_numbers
from wearout.data.options import TableOptions
from wearout.data.status import looks_like_status, spells_out_statuses
from wearout.data.vocabulary import Vocabulary, words

# A singular, such as "year", is left out: it names a place in the calendar.
_SPELLINGS_OF_UNIT = {
    "seconds": "seconds secs sekunden secondes segundos",
    "minutes": "minutes mins minuten minutos",
    "hours": "hours hrs hr h stunden betriebsstunden heures horas",
    "days": "days tage jours dias",
    "weeks": "weeks wochen semaines semanas",
    "months": "months monate mois meses",
    "years": "years yrs jahre annees anos",
    "cycles": "cycles zyklen lastwechsel ciclos",
    "km": "km kilometers kilometres kilometer kilometros",
    "miles": "miles",
}
_UNIT_OF_WORD = {word: unit for unit, spellings in _SPELLINGS_OF_UNIT.items() for word in spellings.split()}
_AGE = Vocabulary.of(
    f"{' '.join(_UNIT_OF_WORD)} age time ttf life lifetime runtime mileage duration"
    " alter zeit laufzeit lebensdauer temps duree edad tiempo vida duracion",
    "to failure fail or suspension operating operation run running service test survival total"
    " bis zum ausfall betriebs vie fonctionnement hasta fallo operacion",
)
_PERHAPS_AGE = Vocabulary.of(
    f"{' '.join(_AGE.keywords)} t hour day week month cycle odometer meter tsn csn revolutions starts landings",
    " ".join(_AGE.qualifiers),
)
_LABEL = Vocabulary.of("id serial sn no nr number unit specimen sample row index")
_FAILED = Vocabulary.of(
    "failed failure fail broken ausgefallen ausfall defaillant defaillance panne fallo falla fallado",
    "is has unit flag indicator observed",
)
_START_DATE = Vocabulary.of("installed install installation commissioned start started einbau", "date datum")
_END_DATE = Vocabulary.of("removed removal retired end ended failed failure ausbau ausfall", "date datum")
_MOST_TEST_LEVELS = 5


@dataclass
class Proposal:
    """`columns` and `time_unit` are as in a request. `doubts` say what a person should check first."""

    columns: dict[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    doubts: list[str] = field(default_factory=list)

    @property
    def advice(self) -> str:
        settings = [f"columns.{role} to {quoted(name)}" for role, name in self.columns.items()]
        if self.time_unit:
            settings.append(f"time_unit to {quoted(self.time_unit)}")
        advice = [f"If the columns are what their names suggest, set {' and '.join(settings)}."] if settings else []
        return " ".join(advice + self.doubts)


def propose(
    table: Table, options: TableOptions, roles: Mapping[str, Column], covariates: Collection[str]
) -> Proposal | None:
    """For a table of lives in which `roles` already have their columns. None if there is nothing to say."""
    taken = {name_key(name) for name in covariates} | {column.key for column in roles.values()}
    free = [column for column in table.columns[:SEARCHED_COLUMNS] if column.key not in taken]
    proposal = Proposal()
    if not roles.keys() & {"time", "lower", "upper", "start_date", "end_date"} and "time" not in options.columns:
        _propose_ages(proposal, free, table)
        if not proposal.columns:  # a status alone would not make the table readable
            return proposal if proposal.doubts else None
    if "event" not in roles and "event" not in options.columns and "upper" not in roles:
        _propose_status(proposal, [column for column in free if column.name not in proposal.columns.values()])
    ages = roles["time"].name if "time" in roles else proposal.columns.get("time")
    if ages and options.time_unit is None:
        proposal.time_unit = _unit_in(ages)
    return None if proposal == Proposal() else proposal


def _propose_ages(proposal: Proposal, free: list[Column], table: Table) -> None:
    dates = [column.name for column in free if holds_dates(column[SAMPLE])]
    numeric = [column for column in free if _holds_numbers(column, table)]
    possible = [column.name for column in numeric if _PERHAPS_AGE.occurs_in(column.name)]
    starts = [name for name in dates if _START_DATE.describes(name)]
    ends = [name for name in dates if _END_DATE.describes(name)]
    if len(possible) > 1:
        proposal.doubts.append(f"The ages could be in any of {listed(possible)}.")
    elif possible and _names_ages(possible[0]):
        proposal.columns["time"] = possible[0]
        if others := [column.name for column in numeric if column.name not in possible and _is_measured(column)]:
            proposal.doubts.append(f"Check that the ages are in {quoted(possible[0])}, and not in {listed(others)}.")
        if dates:
            proposal.doubts.append(
                f"The table also has dates, in {listed(dates)}. Check that {quoted(possible[0])} is each unit's age, "
                "and not a meter reading or the length of a repair."
            )
    elif len(starts) == len(ends) == 1:
        proposal.columns |= {"start_date": starts[0], "end_date": ends[0]}
        proposal.doubts.append("Ages taken from dates are calendar time. Check that this is what wears the units.")


def _names_ages(name: str) -> bool:
    """Words in brackets count too, so that `Hours (per day)` does not pass."""
    return len(name) > 1 and _AGE.describes(_without_brackets(name))


def _without_brackets(name: str) -> str:
    return re.sub(r"[()\[\]]", " ", name)


def _is_measured(column: Column) -> bool:
    """Whether its values vary as ages do, and not as a status or the few levels of a test."""
    return not _LABEL.occurs_in(column.name) and column[SAMPLE].distinct(_MOST_TEST_LEVELS) is None


def _holds_numbers(column: Column, table: Table) -> bool:
    """Whether most cells are numbers or durations. The reader names those that are not."""
    sample = column[SAMPLE]
    if holds_dates(sample):
        return False
    return holds_durations(sample) or 2 * np.isfinite(parse_numbers(sample, table).values).sum() > len(sample)


def _propose_status(proposal: Proposal, free: list[Column]) -> None:
    possible = [column for column in free if looks_like_status(column)]
    plain = [column for column in possible if _FAILED.describes(column.name) or spells_out_statuses(column)]
    if len(possible) > 1:
        proposal.doubts.append(f"The status could be in any of {listed([column.name for column in possible])}.")
    if len(plain) == 1:
        proposal.columns["event"] = plain[0].name
    elif len(possible) == 1:
        proposal.columns["event"] = name = possible[0].name
        proposal.doubts.append(
            f"Check that {quoted(name)} says whether each unit failed. Unless event_values says otherwise, "
            "1 or yes is read as failed."
        )
    elif not possible and "end_date" in proposal.columns:
        proposal.doubts.append("There is no status, so every end date would count as a failure.")


def _unit_in(name: str) -> str | None:
    """The one unit that a heading names, as in `hours` or `Age (h)`; None for such as `Life (1000 h)`."""
    units = {_UNIT_OF_WORD[word] for word in words(_without_brackets(name)) if word in _UNIT_OF_WORD}
    return units.pop() if len(units) == 1 and _names_ages(name) else None
