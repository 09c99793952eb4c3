"""What the training page sends, as a training request; and that request's errors in the page's own words.

The service keeps nothing between the steps: each page carries the files in hidden fields, and sends them again.
A select's values are JSON, so that any name of a column or status code comes back as it was.
"""

import base64
import binascii
import json
import re
from dataclasses import dataclass, replace
from pathlib import PurePath
from typing import Any, Self

from werkzeug.datastructures import FileStorage, MultiDict

from service.api.bodies import Upload
from service.pages.query_string import number_or_text
from service.pages.training_fields import EFFECTS, FIELDS, LAYOUTS, MEANINGS, Field
from wearout.core.errors import Refusal
from wearout.core.types import Json

MOST_FILE_BYTES = 20_000_000
_LONGEST_JSON = 20_000  # characters in the value of a select
_CODES = "“Status codes”"
# What the API's messages say of JSON, and the same for the page.
_REWORDINGS = {
    r"List (the codes|each) in event_values.*?\.(?= |$)": f"Say what each means under {_CODES}.",
    r"is not listed in event_values as one of [a-z_, ]+\.": f"has no meaning yet. Choose one under {_CODES}.",
    r"Layout \w+ needs a column in": "Choose a column for",
    r", of which \d+ are listed": "",
    r"\bto null\b": "to None",
    r"^/[\w/]+: ": "",
}


@dataclass(frozen=True)
class TrainingForm:
    values: MultiDict[str, str]
    layout: str
    file: Upload
    units: Upload | None  # the asset list
    is_new: bool  # whether no page has yet offered columns to choose, in this layout
    may_train: bool  # whether Train was pressed on a page that showed these files and status codes

    @classmethod
    def of(cls, values: MultiDict[str, str], files: MultiDict[str, FileStorage]) -> Self:
        layout = values.get("layout", "lives")
        if layout not in LAYOUTS:
            raise Refusal("invalid_request", f"The layout must be one of {', '.join(LAYOUTS)}.", at="/layout")
        file = _upload("file", values, files)
        if file is None:
            raise Refusal("invalid_request", "Choose a file first.", at="/file")
        units = _upload("units", values, files) if layout == "events" else None

        values = values.copy()
        is_new = values.get("shown_layout") != layout
        if is_new:  # a role means another thing in another layout
            for name in [name for name in values if name.startswith("columns.")]:
                del values[name]
        has_other_codes = is_new or values.get("shown_status", "") != values.get("columns.event", "")
        if has_other_codes:
            values.poplist("event_values")
        values.setdefault("name", _name_from(file.filename or ""))
        has_new_file = any(files.values())
        may_train = "train" in values and not has_new_file and not has_other_codes
        return cls(values, layout, file, units, is_new, may_train)

    def with_proposal(self, proposal: Json) -> Self:
        values = self.values.copy()
        for role, name in proposal["columns"].items():
            values[f"columns.{role}"] = json.dumps(name)
        if proposal["time_unit"]:
            values["time_unit"] = proposal["time_unit"]
        return replace(self, values=values)

    @property
    def fields(self) -> list[Field]:
        return FIELDS[self.layout]

    @property
    def covariates(self) -> list[tuple[Any, str]]:
        """Each chosen column, with its key in `EFFECTS`."""
        pairs = zip(self.values.getlist("covariate"), self.values.getlist("effect"), strict=False)
        return [(_parsed(column), effect) for column, effect in pairs if column and effect in EFFECTS]

    @property
    def codes(self) -> list[Json]:
        """Each status `code` with what it `means`, and whether that was `found` by the reader or chosen."""
        entries = [_parsed(value) for value in self.values.getlist("event_values") if value]
        for entry in entries:
            if not isinstance(entry, dict) or not all(isinstance(entry.get(key), str) for key in ("code", "means")):
                raise _damaged()
        return entries

    def request(self) -> Json:
        """The fields of a training request, but for its tables. They are not checked yet."""
        request: Json = {} if self.layout == "lives" else {"layout": self.layout}
        for field in self.fields:
            if written := self.values.get(field.name, "").strip():
                group, _, key = field.name.rpartition(".")
                (request.setdefault(group, {}) if group else request)[key] = _typed(field, written)
        if self.covariates:
            request["covariates"] = [{"column": column} | EFFECTS[effect][1] for column, effect in self.covariates]
        # Meanings that were only found stay out, so that the reader still warns where it had to guess.
        if not all(entry.get("found") for entry in self.codes):
            for entry in self.codes:
                request.setdefault("event_values", {}).setdefault(entry["means"], []).append(entry["code"] or None)
        return request

    def reworded(self, message: str) -> str:
        """With each field of a request named by its label. What the message quotes from the table stays as it is."""
        for pattern, words in _REWORDINGS.items():
            message = re.sub(pattern, words, message)
        labels = {field.name: f"“{field.label}”" for field in self.fields}
        labels |= {name.removeprefix("columns."): label for name, label in labels.items()}
        labels |= {"event_values": _CODES} | {f"event_values.{key}": _CODES for key in MEANINGS.get(self.layout, ())}

        def label(match: re.Match[str]) -> str:
            return labels.get(match[0], match[0])

        return re.sub(r"(?<!\w)'.*?'(?!\w)|\b[a-z]+(?:[._][a-z]+)+\b", label, message)


def _upload(part: str, values: MultiDict[str, str], files: MultiDict[str, FileStorage]) -> Upload | None:
    """The file that was just chosen, or else the one that the page carried."""
    if chosen := files.get(part):
        upload = Upload(chosen.read(), chosen.filename)
    elif f"kept_{part}" in values:
        try:
            upload = Upload(base64.b64decode(values[f"kept_{part}"].encode()), values.get(f"kept_{part}_name"))
        except binascii.Error:
            raise _damaged() from None
    else:
        return None
    if len(upload.content) > MOST_FILE_BYTES:
        raise too_large()
    return upload


def too_large() -> Refusal:
    detail = f"This page takes files of up to {MOST_FILE_BYTES / 1e6:g} MB. Send a larger one with `wearout train`."
    return Refusal("too_large", detail)


def _typed(field: Field, written: str) -> Any:
    if field.kind in ("column", "choice"):
        return _parsed(written)
    return number_or_text(written) if field.kind == "number" else written


def _parsed(written: str) -> Any:
    if len(written) > _LONGEST_JSON:
        raise _damaged()
    try:
        return json.loads(written)
    except (ValueError, RecursionError):
        raise _damaged() from None


def _damaged() -> Refusal:
    return Refusal("invalid_request", "The form is not as the page wrote it. Choose the file again.")


def _name_from(filename: str) -> str:
    """A valid name for a model, such as pump-seals for "Pump seals.xlsx"."""
    return "-".join(re.findall("[a-z0-9]+", PurePath(filename).stem.lower()))[:64]
