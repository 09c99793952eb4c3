import math

import pytest
from marshmallow import Schema, fields

from wearout.core.fields import Number, Numbers

LISTS = [
    [1, 2.5, 9],
    [],
    [3, 0, 4],
    [3, 10, 4],
    [3, math.nan, 4],
    [3, math.inf],
    [3, 10**400],
    [3, True],
    [3, "4"],
    [3, None],
    (3, 4),
    "34",
]


@pytest.mark.parametrize("given", LISTS)
def test_a_list_of_numbers_is_checked_as_if_one_by_one(given):
    quick, plain = (Schema.from_dict({"x": kind(Number(above=0, below=10))})() for kind in (Numbers, fields.List))

    assert quick.validate({"x": given}) == plain.validate({"x": given})
    if not plain.validate({"x": given}):
        assert repr(quick.load({"x": given})) == repr(plain.load({"x": given}))
