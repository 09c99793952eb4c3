import json
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest
import yaml

from registry import Label
from tests.support.backend import files_of, lives_with_mean, mttf, register
from tests.support.processes import sample


@pytest.fixture(autouse=True)
def current_store(tracking_uri):
    mlflow.set_tracking_uri(tracking_uri)
    yield
    mlflow.set_tracking_uri(None)


def test_mlflow_loads_a_version_and_it_predicts_as_the_service_does(service, name):
    columns = {"time": "hours", "event": "failed"}
    service.train(name, sample("motorettes"), columns=columns, covariates=["temp_c"], alias="champion")
    frame = pd.DataFrame({"temp_c": [130, 180], "age": [0, 500], "note": ["a", "b"]}, index=["cool", "hot"])

    found = mlflow.pyfunc.load_model(f"models:/{name}@champion").predict(frame, {"times": [1000], "confidence": 0.9})

    for label, row in frame.iterrows():
        query = {"covariates": {"temp_c": row.temp_c}, "age": row.age, "times": [1000], "confidence": 0.9}
        (served,) = service.predict(name, **query).json()["results"]
        assert found.loc[label, "mttf"] == pytest.approx(served["mttf"]["estimate"])
        assert found.loc[label, "quantile_0.1_lower"] == pytest.approx(served["quantiles"]["lower"][0])
        assert found.loc[label, "survival_1000_upper"] == pytest.approx(served["survival"]["upper"][0])
    assert "covariate_extrapolation" in found.loc["cool", "warnings"]


def test_a_stored_definition_predicts_through_its_pins(registry, name):
    registry.register_definition(Label(name), {"family": "exponential", "parameters": {"mttf": 500}})
    registry.register_definition(Label(f"{name}-copy"), name)

    found = mlflow.pyfunc.load_model(f"models:/{name}-copy/1").predict(pd.DataFrame(index=[0]))

    assert found.loc[0, ["mttf", "quantile_0.5"]].tolist() == pytest.approx([500, 500 * np.log(2)])
    assert np.isnan(found.loc[0, "mttf_lower"])


def test_a_system_needs_no_registry_and_keeps_its_units(registry, service, name, tmp_path):
    register(registry, name, name, lives_with_mean(100))
    registry.register_definition(Label(f"{name}-inner"), name)
    timed = {"family": "exponential", "parameters": {"mttf": 100}, "time_unit": "hours"}
    components = {"loose": {"model": f"{name}-inner", "time_unit": "hours"}, "timed": {"model": timed}}
    system = {"components": components, "structure": {"series": ["loose", "timed"]}}
    made = registry.register_definition(Label(f"{name}-system"), system)
    shutil.copytree(files_of(service.data_dir, made), tmp_path / "model")
    mlflow.set_tracking_uri(f"sqlite:///{tmp_path}/no/such.db")

    found = mlflow.pyfunc.load_model(tmp_path / "model").predict(pd.DataFrame(index=[0]), {"time_unit": "days"})

    assert found.loc[0, "mttf"] == pytest.approx(50 / 24)
    assert found.loc[0, "mttf"] == pytest.approx(mttf(registry.resolve(f"{name}-system").model, time_unit="days"))


def test_a_version_of_the_first_release_still_loads(registry, service, name):
    register(registry, name, name, lives_with_mean(100))
    folder = files_of(service.data_dir, registry.register_definition(Label(f"{name}-copy"), name))
    (folder / "MLmodel").write_text((folder / "MLmodel").read_text().replace("wearout.pyfunc", "registry.pyfunc"))
    (folder / "parts.zip").unlink()

    found = mlflow.pyfunc.load_model(f"models:/{name}-copy/1").predict(pd.DataFrame(index=[0]))

    assert found.loc[0, "mttf"] == pytest.approx(100)


PREDICT = """
import json, sys
from importlib.metadata import packages_distributions
import marshmallow, numpy, orjson, pandas, scipy.stats
before = set(sys.modules)
from wearout import pyfunc
mttf = pyfunc._load_pyfunc(sys.argv[1]).predict(pandas.DataFrame(index=[0])).loc[0, "mttf"]
installed = packages_distributions()
needed = {name for module in set(sys.modules) - before for name in installed.get(module.split(".")[0], [])}
print(json.dumps([pyfunc.__file__, mttf, sorted(needed)]))
"""


def test_the_environment_is_enough_beside_a_users_own_registry_package(registry, service, name, tmp_path):
    folder = files_of(service.data_dir, register(registry, name, name, lives_with_mean(100)))
    *pinned, wheel = (folder / "requirements.txt").read_text().split()
    flavor = yaml.safe_load((folder / "MLmodel").read_text())["flavors"]["python_function"]
    zipfile.ZipFile(folder / wheel).extractall(tmp_path)
    (tmp_path / "registry.py").write_text("raise SystemExit('the user has a registry too')")

    ended = subprocess.run([sys.executable, "-c", PREDICT, folder], cwd=tmp_path, stdout=subprocess.PIPE, check=True)

    source, found, needed = json.loads(ended.stdout)
    required = {each.partition("==")[0] for each in pinned}
    assert (Path(source).parent, found) == (tmp_path / "wearout", pytest.approx(100))
    assert set(needed) - required <= {"wearout"} and "wearout" not in required
    assert flavor["loader_module"] == "wearout.pyfunc"
    assert all((folder / file).is_file() for file in flavor["env"].values())
