"""A model that is made of other models, such as one for each failure mode, level or component.

It takes its covariates, uncertainty, time units and warnings from its members, and passes changes on to them.
"""

from abc import abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from wearout.core.caching import cached_property
from wearout.core.errors import ModelWarning
from wearout.life.model import LifeModel
from wearout.life.uncertainty import Uncertainty
from wearout.terms.covariate import Covariate

_MOST_NAMED = 10  # members in one warning


@dataclass(frozen=True, kw_only=True, eq=False)
class CompositeModel(LifeModel):
    @property
    @abstractmethod
    def members(self) -> Mapping[str, LifeModel]:
        """The models inside, by name. One model may stand under several names."""

    @abstractmethod
    def with_members(self, members: Mapping[str, LifeModel]) -> Self:
        """The same model with these in the places of its `members`."""

    def changed(self, change: Callable[[LifeModel], LifeModel]) -> Self:
        """With `change` applied once to each different member; itself, if that changes none."""
        changed = {member: change(member) for member in self._distinct_members}
        if all(new is old for old, new in changed.items()):
            return self
        return self.with_members({name: changed[member] for name, member in self.members.items()})

    @property
    def _distinct_members(self) -> Collection[LifeModel]:
        return dict.fromkeys(self.members.values())

    @property
    def covariates(self) -> Sequence[Covariate]:
        return list(dict.fromkeys(each for member in self._distinct_members for each in member.covariates))

    @property
    def uncertainties(self) -> Sequence[Uncertainty]:
        return list({fit.key: fit for member in self._distinct_members for fit in member.uncertainties}.values())

    @property
    def time_units(self) -> Sequence[str | None]:
        return list(dict.fromkeys(unit for member in self._distinct_members for unit in member.time_units))

    @cached_property
    def by(self) -> str | None:
        """The first column by which a member still has levels."""
        return next((member.by for member in self._distinct_members if member.by is not None), None)

    def of_level(self, level: str) -> LifeModel:
        chosen = self.changed(lambda member: member.of_level(level) if member.by == self.by else member)
        own_warnings = {
            name: [warning for warning in member.warnings if warning not in self.members[name].warnings]
            for name, member in chosen.members.items()
        }
        warnings = (*self.warnings, *member_warnings("Component", own_warnings))
        return replace(chosen, version=self.version, warnings=warnings)

    @property
    def removable_modes(self) -> Sequence[str]:
        return list(dict.fromkeys(mode for member in self._distinct_members for mode in member.removable_modes))

    def without_modes(self, modes: Collection[str]) -> LifeModel:
        return self.changed(lambda member: member.without_modes(modes))


def member_warnings(noun: str, by_member: Mapping[str, Sequence[ModelWarning]]) -> list[ModelWarning]:
    """Each different warning once. Unless all of several members give it, it names them: "Mode wear: ..."."""
    givers: dict[str, tuple[ModelWarning, list[str]]] = {}
    for name, warnings in by_member.items():
        for detail, warning in {each["detail"]: each for each in warnings}.items():
            givers.setdefault(detail, (warning, []))[1].append(name)
    return [named_warning(noun, names, len(by_member), warning) for warning, names in givers.values()]


def named_warning(noun: str, names: Sequence[str], members: int, warning: ModelWarning) -> ModelWarning:
    """The warning that these `names` give, of so many `members` in all."""
    if len(names) == members > 1:
        return warning
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        listed += f" and {len(names) - _MOST_NAMED:,} more"
    plural = "s" if len(names) > 1 else ""
    return warning | {"detail": f"{noun}{plural} {listed}: {warning['detail']}"}
