"""What a page of the model list costs with 10,000 models, against 100: python -m benchmarks.listing

The aim is at most twice as much. The two stores take turns, so that a drift in the machine's speed reaches both alike.
They are SQLite files, so this process's CPU time includes the database's.
"""

import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time
from timeit import timeit

import numpy as np
import pandas as pd
from mlflow import MlflowClient

from registry import Label, Registry

FEW, MANY, PAGE, ROUNDS = 100, 10_000, 50, 31
TABLES = ("registered_models", "registered_model_tags", "model_versions", "model_version_tags")


def registry_of(count: int, folder: Path) -> Registry:
    """One model is registered and its rows are repeated, since registering each would take too long."""
    database = folder / f"{count}.db"
    uri = f"sqlite:///{database}"
    MlflowClient(uri, uri).create_experiment("wearout", folder.as_uri())
    definition = {"family": "exponential", "parameters": {"mttf": 500}}
    Registry(uri).register_definition(Label("pump", tags={"site": "north"}), definition)
    names = pd.DataFrame({"name": [f"pump-{number:05}" for number in range(1, count)]})
    with closing(sqlite3.connect(database)) as connection:
        for table in TABLES:
            rows = pd.read_sql(f"SELECT * FROM {table}", connection).drop(columns="name")
            names.merge(rows, how="cross").to_sql(table, connection, if_exists="append", index=False)
    return Registry(uri)


def last_cursor(registry: Registry, count: int) -> str | None:
    """As a client gets it, by going through the list."""
    cursor = None
    for _ in range(count // PAGE - 1):
        cursor = registry.models(PAGE, cursor)["next_cursor"]
    return cursor


def main() -> None:
    with TemporaryDirectory(prefix="wearout-listing-") as folder:
        stores = {count: registry_of(count, Path(folder)) for count in (FEW, MANY)}
        pages = {
            "The first": [partial(each.models, PAGE) for each in stores.values()],
            "The last": [partial(each.models, PAGE, last_cursor(each, count)) for count, each in stores.items()],
            "The first, by a tag that all have": [
                partial(each.models, PAGE, tags=["site:north"]) for each in stores.values()
            ],
        }
        print(f"| Page | {FEW} models, ms | {MANY:,} models, ms | Ratio |\n|---|--:|--:|--:|")
        for title, calls in pages.items():
            assert all(len(call()["items"]) == PAGE for call in calls)
            seconds = [[timeit(call, timer=process_time, number=1) for call in calls] for _ in range(ROUNDS)]
            few, many = 1000 * np.transpose(seconds)
            print(f"| {title} | {np.median(few):.0f} | {np.median(many):.0f} | {np.median(many / few):.1f} |")


if __name__ == "__main__":
    main()
