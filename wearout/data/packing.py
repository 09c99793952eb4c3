"""Failure data to and from an .npz archive that NumPy alone opens. Stored versions hold these: only add to the format.

The arrays are `lower`, `upper`, `entry`, `count`, perhaps `unit`, and `covariate_0` onwards. `about` is UTF-8 JSON that
names the covariates in that order, with the levels that a category's codes index.
"""

import io
import json

import numpy as np

from wearout.core.errors import Refusal
from wearout.data.life_data import Category, LifeData

_FORMAT_VERSION = 1


def pack(data: LifeData) -> bytes:
    arrays: dict = {"lower": data.lower, "upper": data.upper, "entry": data.entry, "count": data.count}
    if data.unit is not None:
        arrays["unit"] = _narrow(data.unit)
    covariates = []
    for place, (name, values) in enumerate(data.covariates.items()):
        arrays[f"covariate_{place}"] = _narrow(values.codes) if isinstance(values, Category) else values
        covariates.append({"name": name, "levels": values.levels if isinstance(values, Category) else None})
    about = {
        "format_version": _FORMAT_VERSION,
        "covariates": covariates,
        "time_unit": data.time_unit,
        "warnings": data.warnings,
    }
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, about=np.frombuffer(json.dumps(about).encode(), np.uint8), **arrays)
    return archive.getvalue()


def unpack(packed: bytes) -> LifeData:
    with np.load(io.BytesIO(packed), allow_pickle=False) as arrays:
        about = json.loads(arrays["about"].tobytes())
        if about["format_version"] > _FORMAT_VERSION:
            raise Refusal("unsupported", "This training table was stored by a newer wearout. Upgrade to read it.")
        covariates = {}
        for place, covariate in enumerate(about["covariates"]):
            values, levels = arrays[f"covariate_{place}"], covariate["levels"]
            covariates[covariate["name"]] = (
                values if levels is None else Category(values.astype(np.intp), tuple(levels))
            )
        return LifeData(
            lower=arrays["lower"],
            upper=arrays["upper"],
            entry=arrays["entry"],
            count=arrays["count"],
            unit=arrays["unit"].astype(np.intp) if "unit" in arrays else None,
            covariates=covariates,
            time_unit=about["time_unit"],
            warnings=tuple(about["warnings"]),
        )


def _narrow(codes: np.ndarray) -> np.ndarray:
    return codes.astype(np.min_scalar_type(codes.max(initial=0)))
