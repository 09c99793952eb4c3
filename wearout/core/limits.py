"""The sizes past which input is refused. The service makes each a setting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    max_rows: int = 2_000_000
    max_cells: int = 40_000_000
    max_unpacked_bytes: int = 1_000_000_000
    max_levels: int = 200  # of a covariate
    max_by_levels: int = 50_000
    max_points: int = 2_000_000  # scenarios times their times and quantiles, in one query


DEFAULT_LIMITS = Limits()
