"""What each row's status says. No code is guessed at: a survivor read as a failure gives a plausible, wrong life."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from wearout.core.types import Bools, Ints
from wearout.data.cells import Column
from wearout.data.faults import Faults, listed, quoted
from wearout.data.levels import level_key
from wearout.data.numbers import FALSE, TRUE


class Status(IntEnum):
    SURVIVED = 0  # right-censored
    FAILED = 1  # at the row's age, or between its two ages
    FAILED_BEFORE = 2  # left-censored
    EXACT = 3
    INTERVAL = 4
    UNKNOWN = 5  # the cell is at fault
    INSTALLED = 6  # this and the next two are types of order in a log
    REMOVED = 7
    IGNORED = 8


def _words(status: Status, words: str) -> dict[str, Status]:
    return dict.fromkeys(words.split(), status)


def _vocabulary(failed: str, survived: str) -> dict[str, Status]:
    return _words(Status.FAILED, failed) | _words(Status.SURVIVED, survived)


# Words are written as `_normalize` leaves them: no capitals, accents or spaces.
_YES_NO_WORDS = _vocabulary("1 yes ja oui si y j", "0 no nein non n")
_FAILURES = _words(
    Status.FAILED,
    "failed failure fail broken"
    " ausgefallen ausfall defekt"
    " defaillant defaillante defaillance panne enpanne echec"
    " fallo falla fallado fallada fallido fallida averia averiado averiada",
)
_STATES = _FAILURES | _words(
    Status.SURVIVED,
    "suspended suspension censored rightcensored survived survivor running working inservice runout"
    " suspendiert zensiert uberlebt ueberlebt intakt inbetrieb lauft laeuft nichtausgefallen keinausfall durchlaufer"
    " suspendu suspendue censure censuree survivant survecu enservice enmarche enfonctionnement"
    " suspendido suspendida censurado censurada superviviente sobreviviente enservicio funcionando enfuncionamiento",
)
# Kept apart from the states, since an unused column of Left and Right may well give a part's side.
_CENSORING = (
    _words(Status.SURVIVED, "right rechts rechtszensiert droite censureadroite derecha censuradoaladerecha")
    | _words(Status.FAILED_BEFORE, "left leftcensored links linkszensiert")
    | _words(Status.FAILED_BEFORE, "gauche censureagauche izquierda censuradoalaizquierda")
    | _words(Status.EXACT, "exact uncensored exakt unzensiert exacte exacto exacta")
    | _words(Status.INTERVAL, "interval intervalcensored intervall intervallzensiert intervalle intervalo")
)
# A column must fit one vocabulary whole, since F is "failed" beside S but "false" beside T, and S is "sí" beside N.
_F_AND_S = _STATES | _CENSORING | _vocabulary("f", "s")
_F_AND_C = _FAILURES | _vocabulary("f", "c")
_YES_AND_NO = _YES_NO_WORDS | _STATES
_INITIALS = [_vocabulary(yes, no) for yes, no in ("tf", "vf", "wf", "sn", "on")]  # true/false, vrai/faux, oui/non...
# Under such a name, "yes" may well mean that the unit did not fail.
_NAMES_SURVIVAL = re.compile(
    r"(?<!li)cens(?!us)|zens|susp|surviv|supervi|sobreviv|uberleb|ueberleb|alive|running|working|intact|intakt"
    r"|inservice|enservic|inbetrieb|durchlauf|operati|funcion|fonction|activ|aktiv|actif|pass|healthy|good"
    r"|unfail|no[tn]?fail|nichtausgef|keinausf|runout|^(is)?ok$"
)
# Under these it is less likely, so they only warn. "c" is for "censored".
_MAY_NAME_SURVIVAL = re.compile(
    r"cnsr|^c$|inuse|still|installed|current|functional|success|bestanden|^i\.?o\.?$|(?<![no])ok$|reussi|aprobad"
)
_NAMES_STATUS = re.compile(
    r"status|^state|state$|statut|etat$|^etat|estado|zustand|(?<!pr)event|evenement|ereignis|outcome|result"
    r"|ergebnis|^flag$|^delta$"
    r"|fail|fall[oa]|ausfall|ausgefallen|defe[ck]t|panne|averia|broke|dead|death|died|(?<!li)cens(?!us)|zens|susp|surviv"
)
_EVENT_VALUE_KEYS = ("failed", "survived", "failed_before")
_ORDER_TYPE_KEYS = ("failed", "survived", "installed", "removed", "ignored")
_MOST_CODES = 2000
_MOST_CODES_IF_UNUSED = 50  # an unused column with more is free text or measurements
_LONGEST_CODE = 200
_VERDICTS = {"ok", "nok", "pass", "passed", "alive", "dead"}
_ADVICE = (
    "List the codes in event_values.failed and event_values.survived, and in event_values.failed_before any for a "
    "unit that was found failed at its age."
)


def read_status(
    column: Column, event_values: Mapping[str, Sequence[Any]] | None, faults: Faults, *, of_orders: bool = False
) -> Ints:
    """Each row's `Status`. `of_orders` says that the column holds the types of the orders in a log."""
    distinct = column.distinct(_MOST_CODES)
    if distinct is None:
        faults.add(
            column,
            np.arange(len(column)) == 0,
            "is in a column with too many different values to be a status. Check columns.event.",
        )
        return np.full(len(column), Status.UNKNOWN)
    codes, spellings = distinct
    if event_values is None:
        statuses, cause = _inferred_statuses(column, spellings)
        _warn_if_yes_may_be_survival(column, spellings, statuses, faults)
        if of_orders:
            statuses = [each if each in (Status.FAILED, Status.SURVIVED) else Status.UNKNOWN for each in statuses]
            cause = (
                f"is not a known type of order; the column holds {listed(sorted(spellings))}. "
                f"List each in event_values, under one of {', '.join(_ORDER_TYPE_KEYS)}."
            )
    else:
        statuses, cause = _given_statuses(event_values, spellings, _ORDER_TYPE_KEYS if of_orders else _EVENT_VALUE_KEYS)
    status = np.array(statuses, np.intp)[codes]
    if Status.UNKNOWN in statuses:
        faults.add(column, status == Status.UNKNOWN, cause)
    return status


def names_censored_failure(column: Column) -> Bools:
    """Which cells are a word for left or interval censoring, whatever the request says that they mean."""
    distinct = column.distinct(_MOST_CODES)
    if distinct is None:
        return np.zeros(len(column), bool)
    codes, spellings = distinct
    censored = (Status.FAILED_BEFORE, Status.INTERVAL)
    return np.array([_CENSORING.get(_normalize(spelling)) in censored for spelling in spellings])[codes]


def looks_like_status(column: Column) -> bool:
    """Whether a column's name or cells suggest that it tells failures from survivors."""
    named = bool(_NAMES_STATUS.search(_normalize(column.name)))
    distinct = column.distinct(_MOST_CODES_IF_UNUSED)
    if distinct is None:  # free text, or the dates of failure of those that did fail
        return named and bool(column.empty.any() or column.matches(r"[a-zà-ÿ]+(?: .*)?").any())
    _, spellings = distinct
    keys = {_normalize(spelling) for spelling in spellings}
    words = keys - {""}
    if not words:
        return False
    are_measurements = len(words) > 5 and "" not in keys and all(word[0].isdigit() for word in words)
    if named and not are_measurements:
        return True
    if words & _STATES.keys() or keys == {"x", ""} or {"f", "s"} <= words or {"f", "c"} == words:
        return True
    if 1 < len(keys) <= 3 and words & _VERDICTS:
        return True
    return len(keys) > 1 and any(words <= vocabulary.keys() for vocabulary in (_YES_AND_NO, *_INITIALS))


def spells_out_statuses(column: Column) -> bool:
    """Whether the cells mean the same under any heading, as F and S do, and 1 and 0 do not."""
    distinct = column.distinct(_MOST_CODES_IF_UNUSED)
    if distinct is None:
        return False
    keys = {_normalize(spelling) for spelling in distinct[1]}
    return keys <= _STATES.keys() or keys in ({"f", "s"}, {"f", "c"})


def may_name_survival(spelling: str) -> bool:
    """Whether a cell among the names of failure modes could stand for a unit that did not fail."""
    key = _normalize(spelling)
    is_known_status = Status.SURVIVED in (_F_AND_S.get(key), _F_AND_C.get(key), _YES_NO_WORDS.get(key))
    return is_known_status or key in ("-", "none", "na") or bool(_NAMES_SURVIVAL.search(key))


def are_kinds_of_censoring(spellings: Sequence[str]) -> bool:
    return all(_normalize(spelling) in _CENSORING for spelling in spellings)


def _given_statuses(
    event_values: Mapping[str, Sequence[Any]], spellings: list[str], sides: Sequence[str]
) -> tuple[list[Status], str]:
    """The status of each spelling, and what to say of one that has none."""
    meaning: dict[str, Status] = {}
    for side in sides:
        for key in {_code_key(code) for code in event_values.get(side, ())}:
            meaning[key] = Status.UNKNOWN if key in meaning else Status[side.upper()]
    statuses = [meaning.get(_code_key(spelling), Status.UNKNOWN) for spelling in spellings]
    return statuses, f"is not listed in event_values as one of {', '.join(sides[:-1])} and {sides[-1]}."


def _inferred_statuses(column: Column, spellings: list[str]) -> tuple[list[Status], str]:
    """As `_given_statuses`, by the vocabulary that knows most of the spellings."""
    keys = [_normalize(spelling) for spelling in spellings]
    explicit = [_F_AND_S]  # vocabularies whose meaning does not depend on the column's name
    has_failure = any(key == "f" or key in _FAILURES for key in keys)
    if "c" in keys and has_failure:  # with no failure beside it, C might stand for "complete"
        explicit.append(_F_AND_C)
    vocabularies = [_YES_AND_NO, *explicit, *_INITIALS]
    cause = f"is not a known status; the column holds {listed(sorted(spellings))}. {_ADVICE}"
    if _NAMES_SURVIVAL.search(_normalize(column.name)):
        words = set(keys) - {""}
        vocabularies = [vocabulary for vocabulary in explicit if words <= vocabulary.keys()]
        if not vocabularies:
            vocabularies = [_STATES | _CENSORING]
            cause = f"could mean failed or still working in a column of that name. {_ADVICE}"
    meaning = max(vocabularies, key=lambda vocabulary: len(vocabulary.keys() & keys))
    return [meaning.get(key, Status.UNKNOWN) for key in keys], cause


def _warn_if_yes_may_be_survival(column: Column, spellings: list[str], statuses: list[Status], faults: Faults) -> None:
    if not _MAY_NAME_SURVIVAL.search(_normalize(column.name)):
        return
    is_explicit = all(_normalize(spelling) in _F_AND_S | _F_AND_C for spelling in spellings)
    if is_explicit:
        return
    meaning = "failed" if statuses[0] == Status.FAILED else "still working"
    faults.warn(
        f"In column {quoted(column.name)}, {quoted(spellings[0])} was read as {meaning}, but under that name it may "
        "mean the opposite. Set event_values to confirm or correct it."
    )


def _code_key(value: Any) -> str:
    """Equal for a code in the request and its spellings in a file: 1, 1.0, "1,0" and TRUE."""
    key = "" if value is None else level_key(value)
    if re.fullmatch(f"{TRUE}|{FALSE}", key):
        return "1" if re.fullmatch(TRUE, key) else "0"
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", key)


def _normalize(spelling: str) -> str:
    letters = unicodedata.normalize("NFD", _code_key(spelling[:_LONGEST_CODE]))
    return re.sub(r"[\u0300-\u036f_]|(?<=\w)-", "", letters)
