"""The values that fill the training page: the tables as they were read, the cells at fault, and the status codes."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from service.api.request_schemas import training_options
from service.pages.report import by_headline
from service.pages.training_fields import EFFECTS, LAYOUTS, MEANINGS
from service.pages.training_form import TrainingForm
from wearout.core.errors import Fault, Refusal
from wearout.core.limits import Limits
from wearout.core.types import Json
from wearout.data.cells import SEARCHED_COLUMNS, Table
from wearout.data.faults import Faults
from wearout.data.io.table import read_asset_list, read_table
from wearout.data.status import Status, read_status
from wearout.models.training import Training
from wearout.plots.wording import short

_SHOWN_ROWS = 6  # and those at fault
_SHOWN_COLUMNS = 30  # and those in use or at fault
_MOST_CODES = 50
_READING_FIELDS = ("layout", "format", "units_format")
_MEANING_OF_KIND = {Status.EXACT: "failed", Status.INTERVAL: "failed"}


@dataclass(frozen=True)
class Reading:
    """As far as the tables could be read."""

    table: Table | None = None
    units: Table | None = None
    document: Json = field(default_factory=dict)  # as a data preview gives it
    refusal: Refusal | None = None
    proposal: Json | None = None  # the roles that were filled in for the user


class Sheet(NamedTuple):
    """Part of a table. A cell is its text and what is wrong with it, if anything."""

    headings: list[tuple[str, str | None]]  # each column's name and use
    rows: list[tuple[int, list[tuple[str, str | None]]]]  # each row's number and cells
    table: Table


def read(form: TrainingForm, limits: Limits) -> tuple[TrainingForm, Reading]:
    """A new table's form is filled in with the roles that its preview proposes."""
    reading = _read_as_chosen(form, limits)
    if form.is_new and (proposal := reading.document.get("proposal")):
        form = form.with_proposal(proposal)
        reading = replace(_read_as_chosen(form, limits), proposal=proposal)
    return form, reading


def _read_as_chosen(form: TrainingForm, limits: Limits) -> Reading:
    """Options that are refused do not hide the table, which is needed to correct them."""
    options, refusal = training_options(form.request()), None
    table = units = None
    try:
        try:
            training = Training.of(options)
        except Refusal as of_options:
            refusal = of_options
            training = Training.of({name: options[name] for name in _READING_FIELDS if name in options})
        table = read_table(form.file.content, training.table, limits, form.file.filename)
        units = read_asset_list(form.units and form.units.content, training.table, limits)
    except Refusal as of_file:
        return Reading(table, refusal=of_file)
    document = training.preview(table, units, limits)
    if refusal is None and (error := document["error"]):
        refusal = Refusal(error["code"], error["detail"], errors=error["errors"])
    return Reading(table, units, document, refusal)


def page_values(form: TrainingForm, reading: Reading) -> Json:
    faults = reading.refusal.errors if reading.refusal else []
    request = form.request()
    chosen = {role: name for role, name in request.get("columns", {}).items() if isinstance(name, str)}
    found = {f"columns.{role}": name for role, name in reading.document.get("roles", {}).items()}
    roles = reading.document.get("roles", {}) | chosen
    uses = _uses(form, roles, request.get("by"))
    tables = {part: table for part, table in (("file", reading.table), ("units", reading.units)) if table is not None}
    uploads = {"file": form.file, "units": form.units}
    return {
        "form": form,
        "layouts": LAYOUTS,
        "effects": EFFECTS,
        "meanings": MEANINGS.get(form.layout),
        "kept": {
            part: (upload.filename, base64.b64encode(upload.content).decode())
            for part, upload in uploads.items()
            if upload
        },
        "sheets": {part: _sheet(table, uses, faults) for part, table in tables.items()},
        "columns": list(
            dict.fromkeys(column.name for table in tables.values() for column in table.columns[:SEARCHED_COLUMNS])
        ),
        "found": found,
        "codes": _codes(form, reading.table, roles.get("event")),
        "preview": reading.document,
        "proposal": reading.proposal,
        "warnings": by_headline(reading.document.get("warnings", [])),
        "refusal": reading.refusal,
        "faulty_cells": [fault for fault in faults if "row" in fault],
        "faulty_fields": {fault["pointer"][1:].replace("/", ".") for fault in faults},
    }


def _uses(form: TrainingForm, roles: Mapping[str, str], by: object) -> dict[str, str]:
    """For each column in use, the label of the field that chose it."""
    labels = {field.name: field.label for field in form.fields}
    uses = {str(column): "Covariate" for column, _ in form.covariates}
    if isinstance(by, str):
        uses[by] = labels["by"]
    return uses | {name: labels.get(f"columns.{role}", role) for role, name in roles.items()}


def _sheet(table: Table, uses: Mapping[str, str], faults: list[Fault]) -> Sheet:
    """Its first rows, and those that hold a fault."""
    causes = {
        (fault["row"], fault.get("column")): fault["detail"]
        for fault in faults
        if "row" in fault and fault["pointer"].startswith("/units") == (table.part == "units")
    }
    faulty_columns = {column for _, column in causes}
    columns = [
        column
        for index, column in enumerate(table.columns)
        if index < _SHOWN_COLUMNS or column.name in uses or column.name in faulty_columns
    ]
    is_shown = np.isin(table.rows, [row for row, _ in causes])
    is_shown[:_SHOWN_ROWS] = True
    rows = []
    for index in np.flatnonzero(is_shown).tolist():
        row = int(table.rows[index])
        rows.append((row, [(short(column.cell(index)), causes.get((row, column.name))) for column in columns]))
    return Sheet([(short(column.name), uses.get(column.name)) for column in columns], rows, table)


def _codes(form: TrainingForm, table: Table | None, name: str | None) -> list[Json]:
    """Each code in the status column: its rows, the meaning that the reader finds for it, and the one chosen."""
    column = None
    if table is not None and name is not None and form.layout in MEANINGS:
        with suppress(Refusal):  # the page shows it as the preview's error
            column = table.find(name)
    distinct = None if column is None else column.distinct(_MOST_CODES)
    if table is None or column is None or distinct is None:
        return []
    index, spellings = distinct
    statuses = read_status(column, None, Faults(table), of_orders=form.layout == "events")
    _, first_rows, counts = np.unique(index, return_index=True, return_counts=True)
    chosen = {entry["code"]: entry["means"] for entry in form.codes if not entry.get("found")}
    codes = []
    for code, first_row, count in zip(spellings, first_rows, counts, strict=True):
        status = Status(statuses[first_row])
        found = None if status == Status.UNKNOWN else _MEANING_OF_KIND.get(status, status.name.lower())
        codes.append({"code": code, "rows": count, "found": found, "chosen": chosen.get(code)})
    return sorted(codes, key=lambda entry: entry["code"])
