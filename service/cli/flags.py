"""Which flag stands for which field of a request. The same table builds requests, and rewords messages about them."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from wearout.core.types import Json

_QUOTED = r"(?<!\w)'[^']*'(?!\w)"  # users' text, such as a column's name
_TERMS = {'"type": "categorical"': "as categorical(COLUMN)"}  # a term is written otherwise in --covariate


class Field(click.Option):
    """A flag that sets `field`, a path such as `columns.time`. The service checks that it has one of `values`."""

    def __init__(self, *names: Any, field: str | None = None, values: Sequence[str] = (), **options: Any) -> None:
        super().__init__(*names, **options)
        self.field = field or str(self.name)
        self.values = values
        if values:
            self.help = f"{self.help} One of: {', '.join(values)}."


def field_option(*names: str, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option(*names, cls=Field, **options)


def request_of(spec: Json, options: Json) -> Json:
    """`spec` with the current command's `Field`s laid over it, objects key by key. Flags left out set nothing."""
    request = spec
    for flag in click.get_current_context().command.params:
        if isinstance(flag, Field) and (value := options[str(flag.name)]) not in (None, (), [], {}):
            for key in reversed(flag.field.split(".")):
                value = {key: value}
            request = _merged(request, value)
    return request


def _merged(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    return under | {key: _merged(under.get(key), value) for key, value in over.items()}


def flags_for(fields: Json) -> list[str]:
    """The arguments that would set these fields, which hold text or objects of text."""
    flags = _flags(click.get_current_context().command)
    arguments = []
    for field, value in fields.items():
        if not isinstance(value, dict):
            arguments += [_name(flags[field]), value]
            continue
        for key, text in value.items():
            own = flags.get(f"{field}.{key}")
            arguments += [_name(own), text] if own else [_name(flags[field]), f"{key}={text}"]
    return arguments


def in_flags(message: str) -> str:
    """A message of the service, with flags in place of fields.

    A model's warnings are about its training, so the flags of `wearout train` stand in for any that the command lacks.
    """
    from service.cli.train import train  # which imports this module

    own = _flags(click.get_current_context().command)
    flags = _flags(train) | own
    if place := re.match(r"(/\S+): ", message):
        return f"{_flag_at(place[1], own)}: {in_flags(message[place.end() :])}"
    for term, written in _TERMS.items():
        message = message.replace(term, written)
    fields = "|".join(map(re.escape, sorted(flags, key=len, reverse=True)))
    mention = (
        r"(?P<verb>\b[Ss]et |, and )?(?<![\w./-])"
        rf"(?P<tick>`?)(?P<field>{fields})(?:\.(?P<key>[a-z_]+))?(?P=tick)(?!\w)"
        r"(?P<link> to null\b|: true\b|:? (?:to )?)?"
    )
    return re.sub(f"{_QUOTED}|{mention}", lambda found: _reworded(found, flags), message)


def _reworded(found: re.Match[str], flags: dict[str, click.Parameter]) -> str:
    if not found["field"]:
        return found[0]
    flag, field = flags[found["field"]], found["field"]
    verb, link, rest = found["verb"] or "", found["link"] or "", found.string[found.end() :]
    has_value = re.split(r"\W", rest, maxsplit=1)[0] in getattr(flag, "values", ())
    is_marked = found["tick"] or found["key"] or re.search("[._]", field) or link == ": true"
    if not (is_marked or has_value or (verb and link == " to ")):
        return found[0]  # a plain word, such as "units" or "by"
    if link == " to null" and field.startswith("columns"):
        role = found["key"] or field.removeprefix("columns.")
        return f'{verb}--column {role}=""'
    if found["key"]:
        has_value = link == " to " and re.match(r"""["'\d]""", rest) is not None
        placeholder = (flag.metavar or "").rpartition("=")[2]
        return f"{verb}{_name(flag)} {found['key']}={'' if has_value else placeholder + link}"
    if link == ": true":
        link = ""
    elif link == ": " and has_value:
        link = " "
    return verb + _name(flag) + link


def _flag_at(pointer: str, flags: dict[str, click.Parameter]) -> str:
    """The flag that set what a JSON pointer points at. All else came from --spec."""
    field, *inner = pointer[1:].split("/")
    if inner and (own := flags.get(f"{field}.{inner[0]}")):
        return _name(own)
    if field not in flags:
        return f"{pointer} in --spec" if "spec" in flags else pointer
    has_keys = inner and "=" in (flags[field].metavar or "")
    return f"{_name(flags[field])} {inner[0]}" if has_keys else _name(flags[field])


def _flags(command: click.Command) -> dict[str, click.Parameter]:
    """By field. Messages also call `promote.max_change` by its last name alone."""
    flags: dict[str, click.Parameter] = {}
    for flag in command.params:
        field = flag.field if isinstance(flag, Field) else str(flag.name)
        flags[field] = flag
        if "_" in (last := field.rpartition(".")[2]):
            flags[last] = flag
    return flags


def _name(flag: click.Parameter) -> str:
    return flag.opts[-1] if isinstance(flag, click.Option) else flag.human_readable_name
