"""Minimal cut sets: the least sets of parts whose failure stops the system."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, combinations, product

from scipy.special import binom

from wearout.core.errors import Refusal
from wearout.models.systems.structure.decision_diagram import FAILED, WORKS
from wearout.models.systems.structure.modules import Gate, Module, StandbyModule
from wearout.models.systems.structure.rules import SERIES, DiagramRule, KOutOfNRule
from wearout.models.systems.structure.tree import Part

MOST_CUT_SETS = 100_000
MOST_NAMES = 1_000_000  # in all of them

_MOST_COPIED = 200_000_000  # sets carried from node to node of a diagram

_Cut = tuple[tuple[Part, int], ...]  # parts, each with the number of its copy


def minimal_cut_sets(root: Module, parts: Sequence[Part]) -> list[list[str]]:
    """By size, then name. Copies are numbered from 1, through the whole structure: `bolt[1]`, `bolt[2]`."""
    firsts, numbered = {}, Counter[str]()
    for part in parts:
        firsts[part] = numbered[part.name] + 1
        numbered[part.name] += part.copies or 0

    def label(part: Part, copy: int) -> str:
        return part.name if part.copies is None else f"{part.name}[{firsts[part] + copy}]"

    named = [sorted(label(*each) for each in cut) for cut in _Finder().cuts(root, 1)]
    return sorted(named, key=lambda cut: (len(cut), cut))


class _Finder:
    """No module has more cut sets than the whole, so the first to pass a limit settles the matter."""

    def __init__(self) -> None:
        self.of_diagram = cache(_diagram_cuts)

    def cuts(self, module: Module, stride: int) -> list[_Cut]:
        """`stride` is the number of copies of the module itself, which take the lowest place in a copy's number."""
        if isinstance(module, Part):
            return [((module, 0),)]
        pattern = cache(lambda member: self.cuts(module.members[member], stride * module.copies[member]))
        failing = self._failing(module, sum(module.copies))
        slots = [(member, copy) for member, count in enumerate(module.copies) for copy in range(count)]

        def cuts_of(slot: int) -> list[_Cut]:
            member, copy = slots[slot]
            if not copy:
                return pattern(member)
            return [tuple([(part, number + copy * stride) for part, number in cut]) for cut in pattern(member)]

        return _limited(_combined(failing, cuts_of))

    def _failing(self, module: Module, slots: int) -> Iterable[tuple[int, ...]]:
        """The least sets of members whose failure stops the module."""
        if isinstance(module, StandbyModule) and module.switch == 0:
            return [(0,)]
        rule = module.rule if isinstance(module, Gate) else None
        if isinstance(rule, DiagramRule):
            return self.of_diagram(rule)
        needed = rule.needed if isinstance(rule, KOutOfNRule) else slots if rule is SERIES else 1
        failed = slots - needed + 1
        if (ways := binom(slots, failed)) > MOST_CUT_SETS or ways * failed > MOST_NAMES:
            raise _too_many()
        return combinations(range(slots), failed)


def _combined(failing: Iterable[tuple[int, ...]], cuts_of: Callable[[int], list[_Cut]]) -> Iterator[_Cut]:
    for slots in failing:
        choices, ways, least = [], 1, 0
        for slot in slots:
            choices.append(cuts_of(slot))
            ways, least = ways * len(choices[-1]), least + len(choices[-1][0])
            if ways > MOST_CUT_SETS or least > MOST_NAMES:
                raise _too_many()
        for choice in product(*choices):
            yield tuple(chain.from_iterable(choice))


def _limited(cuts: Iterable[_Cut]) -> list[_Cut]:
    kept, names = [], 0
    for cut in cuts:
        kept.append(cut)
        names += len(cut)
        if len(kept) > MOST_CUT_SETS or names > MOST_NAMES:
            raise _too_many()
    return kept


def _diagram_cuts(rule: DiagramRule) -> Iterable[tuple[int, ...]]:
    """A node's cuts are those of its working side; and with its variable, the rest of its failed side's."""
    variables, lows, highs = (column.tolist() for column in rule.diagram)
    wanted = Counter(lows[2:] + highs[2:])
    cuts: dict[int, frozenset[tuple[int, ...]]] = {FAILED: frozenset([()]), WORKS: frozenset()}
    copied = 0
    for node in range(2, len(variables)):
        working = cuts[highs[node]]
        fresh = [(variables[node], *cut) for cut in cuts[lows[node]] - working]
        cuts[node] = working.union(fresh)
        copied += len(cuts[node]) + 20 * len(fresh) + sum(map(len, fresh))
        if len(cuts[node]) > MOST_CUT_SETS or copied > _MOST_COPIED:
            raise _too_many()
        for child in (lows[node], highs[node]):
            wanted[child] -= 1
            if not wanted[child]:
                del cuts[child]
    return cuts[len(variables) - 1]


def _too_many() -> Refusal:
    detail = (
        f"The cut sets are too many to list: the limit is {MOST_CUT_SETS:,}, with {MOST_NAMES:,} names in all. "
        "Ask for importance, or give each subsystem as a component of its own."
    )
    return Refusal("too_large", detail, at="/outputs")
