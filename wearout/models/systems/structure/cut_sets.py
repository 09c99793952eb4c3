"""Minimal cut sets: the sets of parts whose failure fails the system, and from which none can be left out.

They are found module by module. A gate has minimal cut sets of its own members. Replacing each member in one by any
minimal cut set of that member gives one of the gate in terms of parts; as the members share no part, it is minimal.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, combinations, product

from scipy.special import binom

from wearout.core.errors import Refusal
from wearout.models.systems.structure.decision_diagram import FAILED, FIRST_INNER_NODE, WORKS
from wearout.models.systems.structure.modules import Gate, Module, StandbyModule
from wearout.models.systems.structure.rules import SERIES, DiagramRule, KOutOfNRule
from wearout.models.systems.structure.tree import Part

# No module has more cut sets than the whole, so the first to pass a limit settles the matter.
MOST_CUT_SETS = 100_000
MOST_NAMES = 1_000_000  # in all of them

_MOST_WORK = 200_000_000  # in one diagram; the unit is one set carried over from node to node
_NEW_SET_WORK = 20

_CutSet = tuple[tuple[Part, int], ...]  # parts, each with the index of its copy
_MemberCutSet = tuple[int, ...]  # positions among a gate's members, with their copies written out


def minimal_cut_sets(root: Module, parts: Sequence[Part]) -> list[list[str]]:
    """By size, then name. Copies are numbered from 1, through the whole structure: `bolt[1]`, `bolt[2]`."""
    first_number = {}
    numbered = Counter[str]()
    for part in parts:
        if part.copies is not None:
            first_number[part] = numbered[part.name] + 1
            numbered[part.name] += part.copies

    def label(part: Part, copy: int) -> str:
        return part.name if part.copies is None else f"{part.name}[{first_number[part] + copy}]"

    named = [sorted(label(part, copy) for part, copy in cut_set) for cut_set in _Finder().cut_sets(root, 1)]
    return sorted(named, key=lambda cut_set: (len(cut_set), cut_set))


class _Finder:
    def __init__(self) -> None:
        self.diagram_cut_sets = cache(_diagram_cut_sets)

    def cut_sets(self, module: Module, module_copies: int) -> list[_CutSet]:
        """Those of the first copy of a module, of which the system has `module_copies`.

        The index of a part's copy is a mixed-radix number, with the outermost `copies` as its lowest digit. So
        copy c of a member has the cut sets of its first copy, with c·module_copies added to each index.
        """
        if isinstance(module, Part):
            return [((module, 0),)]
        member_cut_sets = self._member_cut_sets(module)
        positions = [(member, copy) for member, count in enumerate(module.copies) for copy in range(count)]

        @cache
        def of_first_copy(member: int) -> list[_CutSet]:
            return self.cut_sets(module.members[member], module_copies * module.copies[member])

        def at_position(position: int) -> list[_CutSet]:
            member, copy = positions[position]
            if copy == 0:
                return of_first_copy(member)
            offset = copy * module_copies
            return [tuple([(part, index + offset) for part, index in cut_set]) for cut_set in of_first_copy(member)]

        return _within_limits(_substituted(member_cut_sets, at_position))

    def _member_cut_sets(self, module: Gate | StandbyModule) -> Iterable[_MemberCutSet]:
        n = sum(module.copies)
        if isinstance(module, StandbyModule):
            if module.switch_reliability == 0:  # no spare is ever used
                return [(0,)]
            return _k_out_of_n_cut_sets(1, n)
        if isinstance(module.rule, DiagramRule):
            return self.diagram_cut_sets(module.rule)
        if isinstance(module.rule, KOutOfNRule):
            return _k_out_of_n_cut_sets(module.rule.k, n)
        return _k_out_of_n_cut_sets(n if module.rule is SERIES else 1, n)


def _k_out_of_n_cut_sets(k: int, n: int) -> Iterable[_MemberCutSet]:
    """Any n − k + 1 of the members."""
    order = n - k + 1
    count = binom(n, order)
    if count > MOST_CUT_SETS or count * order > MOST_NAMES:
        raise _too_many()
    return combinations(range(n), order)


def _diagram_cut_sets(rule: DiagramRule) -> Iterable[_MemberCutSet]:
    """From the terminals up. At a node that tests x, the minimal cut sets of a coherent structure are

    C(node) = C(high), and {x} + c for each c that is in C(low) but not in C(high).
    """
    variable, low, high = (column.tolist() for column in rule.diagram)
    parents_left = Counter(low[FIRST_INNER_NODE:] + high[FIRST_INNER_NODE:])
    cut_sets: dict[int, frozenset[_MemberCutSet]] = {FAILED: frozenset([()]), WORKS: frozenset()}
    work = 0
    for node in range(FIRST_INNER_NODE, len(variable)):
        without_x = cut_sets[high[node]]
        with_x = [(variable[node], *cut_set) for cut_set in cut_sets[low[node]] - without_x]
        cut_sets[node] = without_x.union(with_x)
        work += len(cut_sets[node]) + _NEW_SET_WORK * len(with_x) + sum(map(len, with_x))
        if len(cut_sets[node]) > MOST_CUT_SETS or work > _MOST_WORK:
            raise _too_many()
        for child in (low[node], high[node]):
            parents_left[child] -= 1
            if not parents_left[child]:
                del cut_sets[child]  # to save memory
    return cut_sets[len(variable) - 1]


def _substituted(
    member_cut_sets: Iterable[_MemberCutSet], at_position: Callable[[int], list[_CutSet]]
) -> Iterator[_CutSet]:
    """Every way to replace each member of a cut set by one of that member's own."""
    for positions in member_cut_sets:
        choices = []
        count = 1
        names_in_first = 0
        for position in positions:
            own = at_position(position)
            choices.append(own)
            count *= len(own)
            names_in_first += len(own[0])
            if count > MOST_CUT_SETS or names_in_first > MOST_NAMES:
                raise _too_many()
        for choice in product(*choices):
            yield tuple(chain.from_iterable(choice))


def _within_limits(cut_sets: Iterable[_CutSet]) -> list[_CutSet]:
    kept = []
    names = 0
    for cut_set in cut_sets:
        kept.append(cut_set)
        names += len(cut_set)
        if len(kept) > MOST_CUT_SETS or names > MOST_NAMES:
            raise _too_many()
    return kept


def _too_many() -> Refusal:
    detail = (
        f"The cut sets are too many to list: the limit is {MOST_CUT_SETS:,}, with {MOST_NAMES:,} names in all. "
        "Leave cut_sets out of outputs, since importance does not need them, "
        "or give each subsystem as a component of its own."
    )
    return Refusal("too_large", detail, at="/outputs")
