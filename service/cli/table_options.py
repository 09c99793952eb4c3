"""The options that say how to read a table of failure data, which `train` and `evaluate` share."""

import click

from service.cli.flags import field_option
from service.cli.options import column_option, format_option, option_group, parse_pairs


def _parse_codes(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]]:
    """A meaning may be given several codes."""
    codes: dict[str, list[str]] = {}
    for pair in pairs:
        for meaning, code in parse_pairs(context, option, (pair,)).items():
            codes.setdefault(meaning, []).append(code)
    return codes


table_options = option_group(
    field_option("--time", field="columns.time", metavar="COLUMN", help="The column of ages."),
    field_option("--event", field="columns.event", metavar="COLUMN", help="The column that says if the unit failed."),
    column_option("Any other role, such as count, entry, unit, mode, lower, upper, start_date or end_date."),
    field_option(
        "--event-value",
        "event_values",
        multiple=True,
        callback=_parse_codes,
        metavar="MEANING=CODE",
        help="Such as failed=CM. Also survived and failed_before; in a log installed, removed and ignored. Repeatable.",
    ),
    field_option("--time-unit", help="Of the file's ages."),
    field_option("--as-of", metavar="DATE", help="When units with no end date were still working."),
    field_option(
        "--resolution",
        type=click.FloatRange(0, 1e100, min_open=True),
        metavar="STEP",
        help="The step to which failure ages were rounded.",
    ),
    field_option("--rounding", values=("nearest", "up", "down"), help="How they were rounded to it."),
    field_option("--missing", values=("refuse", "drop"), help="What to do with a row that has an empty covariate."),
    format_option("--format", "the file"),
    field_option("--layout", values=("lives", "events", "warranty"), help="A row is a life, an order or a shipment."),
    click.option("--units", type=click.File("rb"), metavar="FILE", help="The asset list of a log."),
    format_option("--units-format", "the asset list"),
    field_option("--observed-from", metavar="DATE", help="When a log's records of failures begin."),
    field_option("--ages", values=("interval", "exact"), help="How the ages of warranty returns are read."),
    field_option("--age-limit", type=int, metavar="PERIODS", help="The age up to which returns were recorded."),
)
