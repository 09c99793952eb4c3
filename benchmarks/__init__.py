"""Measurements of speed and coverage. A regular package, since pyarrow 17 installs another of this name."""
