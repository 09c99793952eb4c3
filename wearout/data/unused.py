"""Warnings of unused columns that look like a role: by their names, borne out by their cells.

Names are known in English, German, French and Spanish.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from wearout.core.errors import ModelWarning
from wearout.core.types import Bools, Floats
from wearout.data.ages import Ages
from wearout.data.cells import SEARCHED_COLUMNS, Column, Table
from wearout.data.dates import holds_dates
from wearout.data.durations import duration_seconds, from_seconds, holds_durations
from wearout.data.episodes import (
    REPAIRS_ARE_NOT_LIVES,
    ages_are_cumulative,
    count_recurrent_histories,
    successive_rows,
    unit_codes,
)
from wearout.data.faults import quoted
from wearout.data.numbers import NUMBER, parse_numbers
from wearout.data.options import TableOptions
from wearout.data.status import are_kinds_of_censoring
from wearout.data.vocabulary import Vocabulary

_UNIT_OF_MEASURE = re.compile(r"[(\[]\s*(?:[km]?g|t|lbs?|oz|k?n|[km]?hz|rpm|[$€£]|usd|eur)\s*[)\]]", re.IGNORECASE)
_SHORT_SAMPLE = slice(2000)  # the rows looked at where the name suggests nothing
_SAMPLE_OF_IDS = slice(20_000)
_LEAST_NUMBERED_ROWS = 5  # fewer counts may be 1, 2, 3... by chance
_LEAST_RISING_ROWS = 8
_MOST_MODES = 1000
_MOST_STATUSES = 4  # exact, and the three kinds of censoring


_NUMBERING = "n no nr num nb nbr number numero nummer nombre"
_FAILURE = (
    "failure failures fail failed fault defect damage ausfall ausfalle fehler schaden schadens"
    " defaillance defaillances panne defaut fallo fallos falla fallas averia"
)
_AGE = (
    "age time hours hrs h days months cycles km miles mileage odometer meter reading t obs observation study test left"
    " alter zeit stunden laufzeit betriebsstunden zyklen beobachtung temps heures edad tiempo horas ciclos observacion"
)
_QUANTITY_WORDS = "qty quantity quantities menge quantite qte cantidad"
_COUNT = Vocabulary.of(
    f"{_QUANTITY_WORDS} count counts cnt multiplicity pcs pieces units items parts samples specimens"
    " anzahl anz stuck stueck stk stuckzahl stueckzahl haufigkeit haeufigkeit teile einheiten"
    " effectif effectifs unites unidades piezas recuento",
    f"{_NUMBERING} {_FAILURE} total unit item part sample group row state suspended censored identical risk",
)
_PERHAPS_COUNT = Vocabulary.of(
    f"{_NUMBERING} freq frequency frequence frecuencia weight weights wt w amount population",
    f"{_FAILURE} total group case state suspended censored risk",
)
_SURVIVOR_WORDS = (
    "suspended suspensions censored survivors survived surviving unfailed runouts"
    " zensiert zensierte uberlebende durchlaufer suspendus censures survivants suspendidos censurados supervivientes"
)
_SURVIVOR_AGES = Vocabulary.of(f"{_SURVIVOR_WORDS} suspension", f"{_AGE} ages times right")
_SURVIVOR_COUNTS = Vocabulary.of(f"{_SURVIVOR_WORDS} removed withdrawn", f"{_NUMBERING} {_QUANTITY_WORDS} count units")
_COLLECTION = Vocabulary.of("sample group fleet population", "size weight weights")
_SIZE = Vocabulary.of("size weight weights")
_QUANTITY = Vocabulary.of(f"{_QUANTITY_WORDS} anzahl")
_ENTRY = Vocabulary.of(
    "entry entered enter start starting begin initial tstart t0 from truncation truncated trunc ltrunc"
    " eintritt eintritts anfang anfangs beginn von entree debut initiale troncature entrada inicio inicial desde",
    _AGE,
)
_LAST_INSPECTION = Vocabulary.of("inspected inspection inspektion inspeccion", f"{_AGE} last letzte derniere ultima")
_MODE_WORDS = (
    "mode modes cause causes mechanism reason ursache grund mechanismus motif raison modo causa motivo mecanismo"
)
_KIND_WORDS = "type kind code category class art bild typ tipo codigo"
_MODE = Vocabulary.of(
    f"{_MODE_WORDS} {_FAILURE} fm subset", f"{_KIND_WORDS} {_NUMBERING} id root removal name description component"
)
_OF_FAILURE = Vocabulary.of(f"{_FAILURE} cause causes ursache causa", f"{_MODE_WORDS} {_KIND_WORDS}")
_ID = Vocabulary.of(
    "id serial sn vin unit machine engine asset equipment vehicle system device motor pump turbine aircraft truck tag"
    " compressor generator transformer gearbox locomotive bus"
    " seriennummer serien maschine maschinen anlage anlagen gerat geraet gerate fahrzeug einheit"
    " serie equipement moteur vehicule appareil unite maquina equipo vehiculo unidad activo",
    f"{_NUMBERING} name code s",
)
_ANY_ID = Vocabulary.of("id serial")
_GROUP = Vocabulary.of(
    "batch lot supplier vendor manufacturer maker brand site plant line shift group subset design model material part"
    " side position operator customer region rig test voltage volts temperature temp load stress speed pressure"
    " charge los lieferant hersteller werk linie schicht gruppe werkstoff seite spannung temperatur last"
    " fournisseur fabricant usine groupe materiau cote tension lote proveedor fabricante planta grupo lado carga"
)
# Of a table of units to ask about, which has only the names to go by.
NAMES_OF_UNIT_ROLES = {
    "age": Vocabulary.of(
        "age hours hrs cycles km miles mileage odometer runtime time alter stunden laufzeit betriebsstunden zyklen "
        "heures edad horas ciclos",
        f"{_AGE} years weeks current now run running operating service total unit",
    ),
    "count": _COUNT,
    "usage_rate": Vocabulary.of("usage utilisation utilization nutzung uso", "rate daily day month year"),
}


@dataclass(frozen=True)
class _Lives:
    """The rows as they were read. `age` is the age at which each ends, and `table` says how numbers are written."""

    age: Floats
    failed: Bools
    time_unit: str | None
    table: Table

    def __getitem__(self, rows: slice) -> "_Lives":
        return replace(self, age=self.age[rows], failed=self.failed[rows])

    def numbers(self, column: Column) -> Floats:
        """NaN where a cell is no number."""
        return parse_numbers(column, self.table).values


def unused_column_warnings(
    unused: Collection[Column], roles: Mapping[str, Column], ages: Ages, options: TableOptions, table: Table
) -> Iterator[ModelWarning]:
    """At most one warning for each role that the request neither fills nor sets to null, and one for survivors."""
    if not unused:
        return
    lives = _Lives(ages.last_seen, np.isfinite(ages.upper), ages.time_unit, table)
    columns = list(unused)[:SEARCHED_COLUMNS]
    survivors = next((column for column in columns if _holds_survivors(column, lives)), None)
    if survivors is not None:
        columns.remove(survivors)
        detail = (
            f"Column {quoted(survivors.name)} is not used, but looks like the ages or the numbers of survivors, "
            "which were then not counted. If so, give them rows of their own, with a status and a count. "
            "Otherwise, delete the column."
        )
        yield ModelWarning(code="unused_column", detail=detail)
    for role, (looks_like_role, warning) in _ROLE_DETECTORS.items():
        if role in roles or role in options.columns:
            continue
        column = next((column for column in columns if looks_like_role(column, lives)), None)
        if column is not None:
            columns.remove(column)
            detail = f"Column {quoted(column.name)} is not used, but {warning} Otherwise, set columns.{role} to null."
            yield ModelWarning(code="unused_column", detail=detail)


def _holds_survivors(column: Column, lives: _Lives) -> bool:
    """Whether survivors stand beside the failures: as a second list of ages, or as the counts of a life table."""
    names_ages = _SURVIVOR_AGES.describes(column.name)
    names_counts = _SURVIVOR_COUNTS.describes(column.name)
    if not names_ages and not names_counts:
        return False
    numbers = lives.numbers(column)
    numbers = numbers[np.isfinite(numbers)]
    if not (numbers > 2).any():  # 0, 1 and 2 are codes of a status
        return False
    if names_ages and lives.failed.all() and numbers.max() >= lives.age.min():
        return True
    are_counts = names_counts and (numbers == np.floor(numbers)).all()
    return bool(are_counts and (lives.failed.all() or (numbers == 0).any()))


def _is_count(column: Column, lives: _Lives) -> bool:
    """The less the name says, the more the cells must."""
    if _UNIT_OF_MEASURE.search(column.name):
        return False
    surely = _COUNT.describes(column.name)
    is_size_of_collection = _COLLECTION.describes(column.name) and _SIZE.occurs_in(column.name)
    perhaps = is_size_of_collection or _PERHAPS_COUNT.describes(column.name) or _QUANTITY.occurs_in(column.name)
    if not surely and not perhaps:
        column, lives = column[_SHORT_SAMPLE], lives[_SHORT_SAMPLE]
    numbers = lives.numbers(column)
    filled = ~np.isnan(numbers)
    count = numbers[filled]
    failed = lives.failed[filled]
    if not len(count) or (count < 0).any() or (count != np.floor(count)).any() or (count == 1).all():
        return False
    if surely:
        return len(count) < _LEAST_NUMBERED_ROWS or not np.array_equal(count, np.arange(len(count)) + 1)
    # Failures are mostly listed one by one, and survivors in groups.
    per_failure = np.median(count[failed]) if failed.any() else np.inf
    per_survivor = count[~failed].mean() if not failed.all() else 0
    if perhaps:
        return not _are_row_numbers(count) and bool(1 <= count.min() <= 2 or per_survivor > 3 * per_failure)
    return bool(failed.sum() >= 3 and per_failure == 1 and per_survivor >= 10 and count.min() >= 1)


def _are_row_numbers(numbers: Floats) -> bool:
    """Whether all differ and few are skipped, or they rise all the way down."""
    if len(numbers) >= _LEAST_RISING_ROWS and (np.diff(numbers) > 0).all():
        return True
    all_differ = len(np.unique(numbers)) == len(numbers)
    return bool(len(numbers) > 2 and all_differ and np.ptp(numbers) < 2 * len(numbers))


def _is_entry(column: Column, lives: _Lives) -> bool:
    return _ENTRY.describes(column.name) and _holds_earlier_ages(column, lives)


def _is_last_inspection(column: Column, lives: _Lives) -> bool:
    if not _LAST_INSPECTION.describes(column.name) or not _holds_earlier_ages(column, lives):
        return False
    before_the_end = lives.numbers(column) < lives.age
    return bool(before_the_end[lives.failed].any())


def _holds_earlier_ages(column: Column, lives: _Lives) -> bool:
    """Whether over nine in ten of the ages that are not 0 lie within their row's life."""
    if holds_durations(column) and lives.time_unit in (None, "hours"):
        ages = from_seconds(duration_seconds(column), "hours")
    else:
        ages = lives.numbers(column)
    earlier = (ages > 0) & (ages <= lives.age)
    impossible = (ages < 0) | (ages > lives.age)
    return bool(earlier.sum() > 9 * impossible.sum())


def _is_mode(column: Column, lives: _Lives) -> bool:
    if not _MODE.describes(column.name) or holds_dates(column[_SHORT_SAMPLE]):
        return False
    distinct = column.distinct(_MOST_MODES)
    if distinct is None:
        return False
    codes, spellings = distinct
    of_failures = {spellings[code].casefold() for code in np.unique(codes[lives.failed])} - {""}
    of_survivors = {spellings[code].casefold() for code in np.unique(codes[~lives.failed])} - {""}
    # A mode of operation is known for survivors too, and a mode of failure is not.
    return len(of_failures) > 1 and (_OF_FAILURE.occurs_in(column.name) or not of_survivors & of_failures)


def _is_unit(column: Column, lives: _Lives) -> bool:
    """Whether the rows that share a value look like the recurrent failures of one machine."""
    names_an_id = _ID.describes(column.name)
    if _GROUP.occurs_in(column.name) and not names_an_id:
        return False
    if names_an_id or _ANY_ID.occurs_in(column.name):
        unit = unit_codes(column[_SAMPLE_OF_IDS])
        lives = lives[_SAMPLE_OF_IDS]
        # In a table sorted by age, ages rise down any category, such as a motor that is AC or DC.
        if (np.diff(lives.age) >= 0).all() and not column[_SAMPLE_OF_IDS].as_text().matches(r".*\d.*|.").any():
            return count_recurrent_histories(unit, lives.age, lives.failed) >= 2
        repeats, _ = successive_rows(unit)
        return len(repeats) >= 3 and ages_are_cumulative(unit, lives.age, lives.failed)
    # Where the name suggests nothing, nearly every machine must end in a row as a survivor.
    unit = unit_codes(column[_SHORT_SAMPLE])
    lives = lives[_SHORT_SAMPLE]
    machines = unit.max() + 1
    survivors = (~lives.failed).sum()
    return count_recurrent_histories(unit, lives.age, lives.failed) >= 4 and survivors >= 0.9 * machines


def _is_status(column: Column, lives: _Lives) -> bool:
    """Whether a column could tell survivors from failures, where all rows were taken as failures."""
    if not lives.failed.all() or _GROUP.occurs_in(column.name):
        return False
    if column[_SHORT_SAMPLE].distinct(_MOST_STATUSES) is None:
        return False
    distinct = column.distinct(_MOST_STATUSES)
    if distinct is None:
        return False
    codes, spellings = distinct
    if len(spellings) != 2:
        return len(spellings) > 2 and are_kinds_of_censoring(spellings)
    _, first_rows = np.unique(codes, return_index=True)
    values = column[first_rows]
    if not values.as_text().matches(f"(?:{NUMBER}).*").any():
        return True
    # Numbers are codes if they are small, or if one of them marks just the rows at the test's last age.
    are_small = np.isin(np.nan_to_num(lives.numbers(values), nan=0), (-1, 0, 1, 2)).all()
    are_plain = (values.as_text().matches(NUMBER) | values.empty).all()
    is_last = lives.age == lives.age.max()
    marks_the_end = is_last.sum() > 1 and np.array_equal(is_last, codes == codes[is_last.argmax()])
    return bool((are_small and are_plain) or marks_the_end)


_ROLE_DETECTORS: dict[str, tuple[Callable[[Column, _Lives], bool], str]] = {
    "count": (_is_count, "looks like a count, while each row was read as one unit. If so, name it in columns.count."),
    "entry": (
        _is_entry,
        "looks like the age at which observation began, while all units were taken as observed from new. If so, name "
        "it in columns.entry.",
    ),
    "lower": (
        _is_last_inspection,
        "looks like the age at the last inspection, while failure ages were taken as exact. "
        "If so, name it in columns.lower, and the age at which the failure was found in columns.upper.",
    ),
    "mode": (
        _is_mode,
        "looks like a failure mode, while one life was fitted to all failures. "
        "To fit each mode apart, name it in columns.mode.",
    ),
    "unit": (
        _is_unit,
        "looks like the id of a unit with several rows, while each row was read as a separate unit. "
        f"{REPAIRS_ARE_NOT_LIVES} If the rows are successive periods of one life, name columns.unit and columns.entry.",
    ),
    "event": (_is_status, "could be a status, while all rows were taken as failures. If so, name it in columns.event."),
}
