"""Every speed benchmark, one after another, each in a process of its own. Run it on an idle machine."""

import os
import subprocess
import sys

# One thread for every contender, as in the service.
THREADS = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

for name in (
    "fitting",
    "growth",
    "few_failures",
    "serving",
    "prediction",
    "systems",
    "forecast",
    "catalogue",
    "step_stress",
    "modes",
    "repairable",
    "evaluation",
    "population_speed",
    "reading",
    "layouts",
    "listing",
):
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], env=THREADS | os.environ, check=True)
