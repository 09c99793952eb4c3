import math

import pytest

from wearout.plots.wording import number, percent, plain, short, tick_labels


@pytest.mark.parametrize(
    ("value", "written"),
    [
        (47417.7, "47,400"),
        (2.5, "2.50"),
        (999.7, "1,000"),
        (-0.06, "−0.0600"),
        (1.2e-5, "1.20×10⁻⁵"),
        (0, "0"),
        (math.inf, "∞"),
        (math.nan, "–"),
        (None, "–"),
    ],
)
def test_an_estimate_has_three_significant_digits(value, written):
    assert number(value) == written


def test_a_given_value_is_not_padded():
    assert [plain(2.5), plain(8064.0), plain(1e9)] == ["2.5", "8,064", "10⁹"]


def test_a_high_reliability_never_reads_as_certain():
    assert [percent(each) for each in (0.9321, 0.999874, 1.0)] == ["93.2%", "99.987%", ">99.999999%"]


def test_the_ticks_of_one_axis_are_written_alike():
    assert tick_labels([0, 0.0005, 0.001]) == ["0", "0.0005", "0.001"]
    assert tick_labels([5e-5, 0.001]) == ["5×10⁻⁵", "10⁻³"]


def test_a_long_name_keeps_both_ends_and_loses_control_characters():
    assert short("a\x00b" + "-" * 50 + "[24V]", 18) == "a b---------…[24V]"
