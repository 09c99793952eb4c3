import pytest

from tests.plots.versions import MARKUP, context_of
from wearout import Refusal


def test_what_is_not_given_takes_a_default_that_is_named():
    assert context_of("cox").describe_covariates() == "load = 5.08 (median), supply = 12V (reference level)"
    assert context_of("cox", load="", supply="24 v").describe_covariates() == "load = 5.08 (median), supply = 24V"


def test_a_column_keeps_its_name_where_an_option_has_the_same():
    chosen = context_of("markup", confidence=0.5, _confidence=0.8)

    assert chosen.covariates == {MARKUP: f"_{MARKUP}12V", "confidence": 0.5}
    assert chosen.options.confidence == 0.8


def test_the_data_follows_the_unit_that_is_asked_for():
    in_days = context_of("weibull", time_unit="days")

    assert in_days.horizon == in_days.data.last_seen.max() == pytest.approx(8064 / 24)


@pytest.mark.parametrize(
    ("name", "query", "code", "at", "says"),
    [
        ("weibull", {"temp": 130}, "invalid_request", "/temp", "temp_c"),
        ("weibull", {"temp_c": "hot"}, "invalid_request", "/temp_c", "finite number"),
        ("weibull", {"temp_c": "nan"}, "invalid_request", "/temp_c", "finite number"),
        ("weibull", {"temp_c": -300}, "invalid_request", "/temp_c", "-273.15"),
        ("weibull", {"confidence": 95}, "invalid_request", "/confidence", "less than 1"),
        ("weibull", {"time": 0}, "invalid_request", "/time", "at least"),
        ("weibull", {"time": 1, "_time": 2}, "invalid_request", "/_time", "twice"),
        ("weibull", {"against": "load"}, "invalid_request", "/against", "temp_c"),
        ("weibull", {"time_unit": "km"}, "unit_mismatch", "/time_unit", "km"),
        ("cox", {"supply": "5V"}, "unknown_level", "/supply", "12V, 24V, 48V"),
        ("gamma", {"supply": "5V"}, "unknown_level", "/supply", "12V, 24V, 48V"),
        ("markup", {"confidense": 0.9}, "invalid_request", "/confidense", "_confidence"),
    ],
)
def test_a_bad_query_is_refused_with_its_cause_and_place(name, query, code, at, says):
    with pytest.raises(Refusal) as raised:
        context_of(name, **query)

    assert (raised.value.code, raised.value.errors[0]["pointer"]) == (code, at)
    assert says in raised.value.detail
