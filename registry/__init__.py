"""Models to and from MLflow: versions, aliases, the stored format and the cache."""

import os

# MLflow reads these as it is imported, and calls out to the internet without them.
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
os.environ.setdefault("MLFLOW_MODEL_CATALOG_URI", "")

from registry.catalog import Registry, Resolved
from registry.outages import Outage
from registry.references import Author, Label

__all__ = ["Author", "Label", "Outage", "Registry", "Resolved"]
