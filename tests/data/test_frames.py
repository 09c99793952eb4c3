"""A DataFrame reads the same in the types that pandas 2 and pandas 3 each give by default."""

import numpy as np
import pandas as pd
import pytest

from tests.support.tables import read, refusal

TEXT_TYPES = [None, object, "string[python]", "string[pyarrow]", "category"]
RESOLUTIONS = ["s", "ms", "us", "ns"]


@pytest.mark.parametrize("dtype", TEXT_TYPES)
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_text_and_its_gaps(dtype, gap):
    cells = {"time": [" 5", "7", "9"], "event": ["F", "S", "F"], "lot": ["b", "a", gap]}
    frame = pd.DataFrame({name: pd.Series(column, dtype=dtype) for name, column in cells.items()})

    data = read(frame, ["lot"], missing="drop")

    assert (data.lower.tolist(), data.upper.tolist()) == ([5, 7], [5, np.inf])
    assert data.covariates["lot"].codes.tolist() == [1, 0]


@pytest.mark.parametrize("gap", [np.nan, pd.NA])
def test_a_gap_that_pandas_2_spells_out_is_no_level(gap):
    frame = pd.DataFrame({"time": [5, 7, 9], "lot": pd.Series(["b", "a", gap], dtype=object).astype(str)})

    assert "Row 3, column 'lot'" in refusal(frame, ["lot"]).detail


@pytest.mark.parametrize("resolution", RESOLUTIONS)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_of_any_resolution(resolution, zone):
    def dates(*cells):
        return pd.to_datetime(cells).as_unit(resolution).tz_localize(zone)

    frame = pd.DataFrame(
        {"start_date": dates("2024-01-01 06:00", "2024-01-02 00:00"), "end_date": dates("2024-01-03 18:30", None)}
    )

    data = read(frame, time_unit="hours", as_of=dates("2024-01-12 00:00")[0].isoformat())

    assert (data.lower.tolist(), data.upper.tolist()) == ([60.5, 240], [60.5, np.inf])


@pytest.mark.parametrize("resolution", RESOLUTIONS)
def test_durations_of_any_resolution(resolution):
    frame = pd.DataFrame({"time": pd.to_timedelta([90, 4320], "min").as_unit(resolution)})

    assert read(frame, time_unit="hours").lower.tolist() == [1.5, 72]


@pytest.mark.parametrize("dtype", ["float64", "Float64"])
def test_a_later_change_to_the_frame_leaves_what_was_read(dtype):
    frame = pd.DataFrame({"time": [5, 7], "entry": [1, 2], "load": [3, 4]}, dtype=dtype)
    data = read(frame, ["load"])

    frame.iloc[0, :] = 100.0

    assert (data.lower.tolist(), data.entry.tolist(), data.covariates["load"].tolist()) == ([5, 7], [1, 2], [3, 4])


def test_periods_are_read_as_dates_and_never_as_their_numbers():
    days = {"start_date": ["2024-01-01", "2024-01-02"], "end_date": ["2024-01-04", None]}
    frame = pd.DataFrame({name: pd.PeriodIndex(cells, freq="D") for name, cells in days.items()})

    assert read(frame, time_unit="days", as_of="2024-01-12").lower.tolist() == [3, 10]
    assert "column 'start_date'" in refusal(frame.to_parquet(), time_unit="days", as_of="2024-01-12").detail
