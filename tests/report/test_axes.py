import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sspar.report.axes import MOST_TICKS, linear, logarithmic
from sspar.report.page import number


@settings(derandomize=True)
@given(st.lists(st.floats(-1e200, 1e200) | st.sampled_from([None, math.nan, math.inf]), max_size=4))
def test_any_values_fit_on_an_axis_with_a_few_ticks(values):
    for axis in (linear(values), linear(values, tight=True), logarithmic(values)):
        assert 1 <= len(axis.ticks) <= MOST_TICKS + 2
        assert all(-0.01 <= axis.share(value) <= 1.01 for value in values if axis.shows(value))


def test_ticks_are_round():
    assert [label for _, label in linear([0.03, 0.57]).ticks] == ["0", "0.1", "0.2", "0.3", "0.4", "0.5", "0.6"]
    assert [label for _, label in linear([0, 1.9e6]).ticks] == ["0", "0.5M", "1M", "1.5M", "2M"]


@pytest.mark.parametrize(
    ("value", "text"), [(1234567.8, "1,234,568"), (-0.012346, "-0.01235"), (2.5, "2.5"), (3e-9, "3e-09"), (None, "–")]
)
def test_numbers(value, text):
    assert number(value) == text
