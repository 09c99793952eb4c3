"""A request's `covariates`: the terms as the caller wrote them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from marshmallow import Schema, ValidationError, fields, post_load, validate

from wearout.core.fields import Number, Whole, as_number, choice, text
from wearout.data.levels import level_key, level_name
from wearout.data.life_data import ColumnSpec
from wearout.terms.covariate import TRANSFORMS

MOST_TERMS = 500


@dataclass(frozen=True)
class Effect:
    """A main effect: one column, as a category (reference, levels) or a number (transform, degree, knots)."""

    column: str
    type: str | None = None
    reference: str | None = None
    levels: Sequence[str] = ()
    transform: str | None = None
    degree: int = 1
    knots: Sequence[float] = ()


@dataclass(frozen=True)
class Interaction:
    columns: Sequence[str]


TermRequest = Effect | Interaction


class Level(fields.Field[str]):
    """A level of a category: text, a number or a boolean."""

    def __init__(self, **options: Any) -> None:
        super().__init__(metadata={"type": ["string", "number", "boolean"]}, **options)

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> str:
        if not isinstance(value, str | bool) and as_number(value) is None:
            raise ValidationError("A level is text or a number.")
        return level_name(value)


class EffectSchema(Schema):
    column = text(required=True)
    type = choice("numeric", "categorical")
    reference = Level()
    levels = fields.List(Level(), validate=validate.Length(1, 1000))
    transform = choice(*TRANSFORMS)
    degree = Whole(least=1, most=6)
    knots = fields.List(Number(), validate=validate.Length(1, 20))

    @post_load
    def _effect(self, term: dict[str, Any], **_: Any) -> Effect:
        kinds = set()
        if "type" in term:
            kinds.add(term["type"])
        if term.keys() & {"reference", "levels"}:
            kinds.add("categorical")
        if term.keys() & {"transform", "degree", "knots"}:
            kinds.add("numeric")
        if len(kinds) > 1:
            raise ValidationError(
                "A term is either a category (reference, levels) or a number (transform, degree, knots)."
            )
        levels = term.get("levels", ())
        if len(set(map(level_key, levels))) < len(levels):
            raise ValidationError("A level is listed twice.", "levels")
        above = TRANSFORMS[term["transform"]].above if "transform" in term else None
        if above is not None and any(knot <= above for knot in term.get("knots", ())):
            raise ValidationError(f"Knots must be greater than {above:g} for {term['transform']}.", "knots")
        term["type"] = next(iter(kinds), None)
        return Effect(**term)


class InteractionSchema(Schema):
    interaction = fields.List(text(), required=True, validate=validate.Length(2, 4))

    @post_load
    def _interaction(self, term: dict[str, Any], **_: Any) -> Interaction:
        if len(set(term["interaction"])) < len(term["interaction"]):
            raise ValidationError("Name each column once; `degree` gives a square.", "interaction")
        return Interaction(term["interaction"])


class TermField(fields.Field[TermRequest]):
    """A column's name, an effect or an interaction."""

    schemas = (EffectSchema(), InteractionSchema())

    def _deserialize(self, value: Any, *_: Any, **__: Any) -> TermRequest:
        if isinstance(value, str):
            value = {"column": value}
        if not isinstance(value, dict):
            raise ValidationError("A term is a column's name, or an object with `column` or `interaction`.")
        effect, interaction = self.schemas
        schema = interaction if "interaction" in value else effect
        term: Any = schema.load(value)
        return term


def terms_field() -> fields.List:
    description = "The terms of the regression; other columns are ignored."
    return fields.List(TermField(), validate=_check_terms, metadata={"description": description})


def wanted_columns(terms: Iterable[TermRequest]) -> dict[str, ColumnSpec]:
    """Each column that the terms use, in order, and how it has to be read."""
    effects: dict[str, list[Effect]] = {}
    for term in terms:
        uses = [term] if isinstance(term, Effect) else [Effect(column) for column in term.columns]
        for effect in uses:
            effects.setdefault(effect.column, []).append(effect)
    return {column: _column_spec(uses) for column, uses in effects.items()}


def _column_spec(effects: list[Effect]) -> ColumnSpec:
    """What suits every use of one column."""
    kinds = {effect.type for effect in effects}
    if "numeric" not in kinds:
        return ColumnSpec("categorical" if "categorical" in kinds else "auto")
    transforms = [TRANSFORMS[effect.transform] for effect in effects if effect.transform]
    return ColumnSpec(
        "numeric",
        above=max((each.above for each in transforms if each.above is not None), default=None),
        apart_from=next((each.apart_from for each in transforms if each.apart_from is not None), None),
    )


def _check_terms(terms: list[TermRequest]) -> None:
    validate.Length(max=MOST_TERMS)(terms)
    kinds: dict[str, str] = {}
    for term in terms:
        if isinstance(term, Effect) and term.type is not None:
            first_kind = kinds.setdefault(term.column, term.type)
            if term.type != first_kind:
                raise ValidationError(f"{term.column!r} is used both as a number and as a category.")
