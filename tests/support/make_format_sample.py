"""Writes a sample of today's stored formats: `python -m tests.support.make_format_sample NAME`.

The sample is a backup that holds versions of every kind and a queued job, with the answers they gave. Make one for
each release that changes a format, and never make an old one again: its point is that it still opens.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.processes import SAMPLES, Service, sample, wearout

FOLDER = SAMPLES / "formats"

_MOTORETTES = {"data": sample("motorettes"), "columns": {"time": "hours", "event": "failed"}, "time_unit": "hours"}
_HEATED = _MOTORETTES | {"covariates": [{"column": "temp_c", "transform": "arrhenius"}]}
_AT_180 = {"covariates": {"temp_c": 180}, "times": [500, 2000]}
_SEAL = {"family": "weibull", "parameters": {"shape": 1.5, "scale": 9000}, "time_unit": "hours"}
_RIG = {"components": {"a": {"model": "weibull"}, "b": {"model": "known"}}, "structure": {"series": ["a", "b"]}}
_AGES = [40, 55, 61, 70, 74, 83, 90, 96, 104, 118, 131, 150]
_LIMITED = {"time": [*_AGES, 900], "event": [1] * 12 + [0], "count": [1] * 12 + [30]}
_STEPPED = {  # each unit runs at one load until age 35, and then at another
    "unit": [*range(12), *range(12)],
    "entry": [0] * 12 + [35] * 12,
    "time": [35] * 12 + _AGES,
    "event": [0] * 12 + [1] * 12,
    "load": [1] * 12 + [3, 3, 2, 3, 3, 2, 3, 2, 2, 3, 2, 2],
}
_LOG = {
    "layout": "events",
    "data": {
        "unit": [f"P{age % 4}" for age in _AGES],
        "time": [10 * age for age in _AGES],
        "part": ["seal", "007", "seal"] * 4,
        "cause": ["leak", "wear"] * 6,
    },
    "units": {"unit": ["P0", "P1", "P2", "P3"], "time": [1600] * 4},
    "columns": {"event": None},
}
_AT_100 = {"times": [100]}
_OF_SEAL = _AT_100 | {"covariates": {"part": "seal"}}

# Name, the request that makes it, and a query.
_FITS = [
    ("weibull", _HEATED | {"alias": "champion", "tags": {"part": "m-1"}}, _AT_180),
    ("gamma", {"data": sample("turbine_cracks"), "family": "gamma"}, {"times": [500, 2000]}),
    ("auto", _HEATED | {"family": "auto"}, _AT_180),
    ("cox", _HEATED | {"family": "cox"}, _AT_180),
    ("kaplan_meier", _MOTORETTES | {"family": "kaplan_meier", "strata": ["temp_c"]}, {"covariates": {"temp_c": 170}}),
    ("limited", {"data": _LIMITED, "family": "weibull_limited"}, _AT_100),
    (
        "damage",
        {"data": _STEPPED, "covariates": ["load"], "damage": "cumulative"},
        _AT_100 | {"covariates": {"load": 2}},
    ),
    ("power_law", {"data": sample("valve_seats"), "family": "power_law"}, _AT_100),
    ("modes", _LOG | {"columns": {"event": None, "mode": "cause"}}, _AT_100),
    ("pooled", _LOG | {"by": "part"}, _OF_SEAL),
    ("separate", _LOG | {"by": "part", "pooling": "none"}, _OF_SEAL),
]
_DEFINITIONS = [("known", _SEAL, {"times": [500, 2000]}), ("system", _RIG, _AT_180)]


def make(name):
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory(prefix="wearout-sample-") as folder:
        service = Service(Path(folder)).start()
        try:
            for model, request, _ in _FITS:
                service.train(model, **request)
            for model, definition, _ in _DEFINITIONS:
                service.post(f"/v1/models/{model}/versions", json={"definition": definition}).raise_for_status()
            queries = [{"model": model} | query for model, _, query in _FITS + _DEFINITIONS]
            answers = [{"query": query, "results": service.predict(**query).json()["results"]} for query in queries]
            service.stop()
            shutil.rmtree(service.data_dir / "redis")  # its log names this machine
            service.settings["workers"] = 0
            queued = service.start("/healthz").submit("queued", **_HEATED, promote={"alias": "champion"})
        finally:
            service.stop()
        for wheel in list(service.data_dir.rglob("*.whl")):  # copies of the source, which the service never reads
            wheel.unlink()
        wearout("backup", FOLDER / f"{name}.zip", data_dir=service.data_dir).check_returncode()
    (FOLDER / f"{name}.json").write_text(json.dumps({"queued": queued["id"], "answers": answers}) + "\n")


if __name__ == "__main__":
    make(sys.argv[1])
