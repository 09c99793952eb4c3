"""Writes the files of a version: wearout's own, and those that make it an MLflow model.

`wearout.models.version_files` describes and reads the first. The second are an MLmodel file and an environment in which
MLflow can serve it. That installs `wearout` from a wheel stored with the version: by name, pip would fetch a stranger's
package. MLflow's `code` folder would do too, but loading such a model hides the installed wearout from the process.
"""

import base64
import hashlib
import io
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib.metadata import version
from pathlib import Path
from platform import python_version
from zipfile import ZIP_DEFLATED, ZipFile

import yaml
from mlflow.models import Model, ModelSignature
from mlflow.types import ParamSchema, ParamSpec

import wearout
from registry.references import Label
from wearout.core.types import Json
from wearout.models.version_files import version_files

_REQUIRED = ("mlflow", "marshmallow", "numpy", "orjson", "pandas", "pyarrow", "scipy")  # to load a version and predict
# The `params` of a pyfunc prediction; MLflow drops any that is not declared. Empty means the service's default.
_SIGNATURE = ModelSignature(
    params=ParamSchema(
        [
            ParamSpec("times", "double", [], (-1,)),
            ParamSpec("quantiles", "double", [0.1, 0.5], (-1,)),
            ParamSpec("confidence", "double", 0.95),
            *(ParamSpec(name, "string", "") for name in ("sides", "bounds", "time_unit")),
        ]
    )
)


def files_of(label: Label, content: Json, archives: Mapping[str, bytes]) -> dict[str, bytes]:
    """As `version_files`, with the label in the manifest."""
    about = {"description": label.description, "tags": dict(label.tags), "created_by": asdict(label.author)}
    return version_files(about | content, archives)


def mlflow_files(run_id: str) -> dict[str, bytes]:
    """Not by pyfunc.save_model, which takes most of a second to survey the installed packages."""
    flavor = {
        "loader_module": "wearout.pyfunc",
        "python_version": python_version(),
        "env": {"conda": "conda.yaml", "virtualenv": "python_env.yaml"},
    }
    model = Model(run_id=run_id, flavors={"python_function": flavor}, signature=_SIGNATURE)
    return {"MLmodel": model.to_yaml().encode()} | environment_files()


@cache
def environment_files() -> dict[str, bytes]:
    wheel_name, wheel = _wheel()
    requirements = [*(f"{name}=={version(name)}" for name in _REQUIRED), f"./{wheel_name}"]
    virtualenv = {"python": python_version(), "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]}
    conda = {
        "name": "mlflow-env",
        "channels": ["conda-forge"],
        "dependencies": [f"python={python_version()}", "pip", {"pip": requirements}],
    }
    return {
        "requirements.txt": _lines(*requirements),
        "python_env.yaml": yaml.safe_dump(virtualenv).encode(),
        "conda.yaml": yaml.safe_dump(conda).encode(),
        wheel_name: wheel,
    }


def _wheel() -> tuple[str, bytes]:
    """The file name and content of a wheel of the `wearout` package, as it is installed here."""
    package = Path(wearout.__file__).parent
    files = {path.relative_to(package.parent).as_posix(): path.read_bytes() for path in sorted(package.rglob("*.py"))}
    # MLflow reuses an environment whose requirements read the same, so other code must have another name.
    digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:12]
    release = f"{version('wearout').partition('+')[0]}+code{digest}"
    info = f"wearout-{release}.dist-info"
    files[f"{info}/METADATA"] = _lines("Metadata-Version: 2.1", "Name: wearout", f"Version: {release}")
    files[f"{info}/WHEEL"] = _lines("Wheel-Version: 1.0", "Root-Is-Purelib: true", "Tag: py3-none-any")
    records = [f"{name},sha256={_record_hash(data)},{len(data)}" for name, data in files.items()]
    files[f"{info}/RECORD"] = _lines(*records, f"{info}/RECORD,,")
    buffer = io.BytesIO()
    with ZipFile(buffer, "w", ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return f"wearout-{release}-py3-none-any.whl", buffer.getvalue()


def _record_hash(data: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(data).digest()).decode().rstrip("=")


def _lines(*lines: str) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
