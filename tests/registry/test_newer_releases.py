"""Versions that a later release might store: whole, but with something that this one does not know."""

import hashlib
import json

import pytest

from registry import Label, Registry
from tests.support.backend import files_of, register
from tests.support.processes import LIVES
from wearout.core.errors import Refusal

TABLE = LIVES | {"load": [5, 3, 4, 2, 5, 1, 2, 3, 1, 2, 4, 1]}


def refusal_after(change, service, tracking_uri, version):
    folder = files_of(service.data_dir, version)
    manifest, checksums = (json.loads((folder / name).read_text()) for name in ("version.json", "checksums.json"))
    change(manifest)
    text = json.dumps(manifest).encode()
    (folder / "version.json").write_bytes(text)
    (folder / "checksums.json").write_text(json.dumps(checksums | {"version.json": hashlib.sha256(text).hexdigest()}))

    with pytest.raises(Refusal) as caught:
        Registry(tracking_uri).resolve(version["name"])
    assert caught.value.code == "unsupported"
    assert f"{version['name']}/1" in caught.value.detail and "Upgrade wearout" in caught.value.detail
    return caught.value.detail


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda stored: stored["fit"].update(threshold=5), "'threshold'"),
        (lambda stored: stored["fit"]["evidence"].update(prior=None), "'prior'"),
        (lambda stored: stored["fit"].update({"$kind": "mixture"}), "'mixture'"),
        (lambda stored: stored["fit"].update(family="burr"), "'burr'"),
        (lambda stored: stored["fit"]["design"]["terms"][0][0].update(transform="logit"), "'logit'"),
        (lambda stored: stored["fit"].pop("parameters"), "'parameters'"),
        (lambda stored: stored.update(ensemble=stored.pop("fit")), "neither a fit nor a definition"),
        (lambda stored: stored.update(format_version="1.1"), "format_version '1.1'"),
    ],
)
def test_a_fit_is_refused_with_what_is_unknown(registry, service, tracking_uri, name, change, named):
    version = register(registry, name, name, TABLE, {"family": "exponential", "covariates": ["load"]})
    assert named in refusal_after(change, service, tracking_uri, version)


@pytest.mark.parametrize(
    "change",
    [
        lambda stored: stored["definition"].update(threshold=5),
        lambda stored: stored["definition"].update(family="burr"),
        lambda stored: stored.update(definition={"mixture": []}),
    ],
)
def test_so_is_a_definition(registry, service, tracking_uri, name, change):
    version = registry.register_definition(Label(name), {"family": "exponential", "parameters": {"mttf": 500}})
    assert "its definition" in refusal_after(change, service, tracking_uri, version)
