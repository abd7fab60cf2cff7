from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipd.errors import InputError, command_line, option
from ipd.model import limits
from ipd.model.numbers import as_integer, grid, number_grid, show_grid, whole, whole_grid

mu = partial(grid, "mu")
tau = partial(whole_grid, "tau", low=1, high=10**6)
payoff = partial(number_grid, "W", low=-1e12, high=1e12)
selection = partial(number_grid, "selection", low=0, high=1e308)


def decimals(first, last, step, places):
    return tuple(float(f"{k}e-{places}") for k in range(first, last + 1, step))


@pytest.mark.parametrize(
    ("read", "value", "meant"),
    [
        (mu, np.arange(0.1, 1.01, 0.05), decimals(10, 100, 5, 2)),
        (mu, np.arange(1, -0.01, -0.05), decimals(0, 100, 5, 2)),
        (mu, np.array(0.5), (0.5,)),
        (mu, np.float32(0.1), (0.1,)),
        (mu, np.array([0.1, 1.0000001], "float32"), (0.1, 1)),
        (mu, pd.Series([0.5, 1.0000001], dtype="float32"), (0.5, 1)),
        (mu, pd.Series([0.5, 0.25], index=[0, 1], dtype="Float64"), (0.25, 0.5)),
        (mu, pd.Index([0.5, 0.25]), (0.25, 0.5)),
        (mu, pd.DataFrame({0: [0.5, 0.25]}), (0.25, 0.5)),
        (mu, pl.Series([0.5, 0.25]), (0.25, 0.5)),
        (mu, np.array([[0.5], [0.25]]), (0.25, 0.5)),
        (mu, "0.5:0.5:0.1", (0.5,)),
        (tau, np.int8(3), (3,)),
        (tau, range(10, 31, 10), (10, 20, 30)),
        (tau, "5, 10:30:10", (5, 10, 20, 30)),
        (tau, np.geomspace(1, 256, 9), tuple(2**k for k in range(9))),
        (payoff, np.arange(-5, 5.01, 0.1), decimals(-50, 50, 1, 1)),
        (payoff, "-1:1:1/2", (-1, -0.5, 0, 0.5, 1)),
        (payoff, 0.1 * 3, (0.3,)),
        (selection, "0,1e-300,1e308", (0, 1e-300, 1e308)),
        (selection, "0:2e300:1e300", (0, 1e300, 2e300)),
    ],
)
def test_a_grid_is_the_numbers_that_were_meant(read, value, meant):
    assert read(value) == meant
    assert {type(v) for v in read(value)} == {int if read is tau else float}


@pytest.mark.parametrize(
    ("read", "value", "message"),
    [
        (mu, "0:0.1:1", "step longer than its range.*mean 0:1:0.1"),
        (mu, "0.1:0.1:1", "mean 0.1:1:0.1"),
        (mu, "0.5:0.1:1", "mean 0.5:1:0.1"),
        (mu, "0.5:0.6:0.2", r"longer than its range. A range is start:stop:step\.$"),
        (tau, "10:10:50", "mean 10:50:10"),
        (tau, "1:2:0.5", "whole number, not 1.5"),
        (tau, 2.5, "whole number"),
        (tau, range(1, 10**12), "more than 2,001"),
        (mu, 1.0001, "from 0 to 1"),
        (mu, "1.0000000000000004", "from 0 to 1"),
        (mu, True, "must be a number"),
        (mu, np.array([True, False]), "must be a number"),
        (mu, pd.Series([0.5, None]), "must be a number"),
        (mu, np.zeros((2, 2)), "not a table of 2 by 2"),
        (selection, "1e309", "beyond what a double"),
        (selection, "1e-999", "beyond what a double"),
        (selection, -1, "from 0 to 1e308, not -1"),
        pytest.param(tau, 10**6000, "more than 60 digits", id="long"),
    ],
)
def test_a_bad_grid_names_its_fault(read, value, message):
    with pytest.raises(InputError, match=message):
        read(value)


def grids(values):
    ranges = st.builds(lambda a, d, n: [a + i * d for i in range(n)], values, values, st.just(5))
    return st.lists(values, min_size=1, max_size=5) | ranges


@given(
    st.tuples(st.just(mu), grids(st.fractions(0, "1/5", max_denominator=100)))
    | st.tuples(st.just(tau), grids(st.integers(1, 1000)))
    | st.tuples(st.just(payoff), grids(st.decimals(-99, 99, places=2)))
    | st.tuples(st.just(selection), grids(st.floats(0, 1e300)))
)
def test_a_grid_reads_back_from_its_text_and_from_itself(case):
    read, values = case
    values = read({read(value)[0] for value in values})
    assert read(show_grid(values)) == read(values) == values


def test_an_even_grid_is_shown_as_a_range():
    assert show_grid(mu("0:1:0.05")) == "0:1:0.05"
    assert show_grid(tau(range(10, 50, 10))) == "10:40:10"


def test_whole_numbers_from_numpy_and_pandas():
    row = pd.DataFrame({"id": [3], "mu": [0.5]}).iloc[0]
    for value in (row["id"], np.array(3), np.uint8(3), np.float32(3)):
        assert as_integer("An id", value) == whole("n", value, 0, 9) == 3
    for value in (True, np.True_, 3.5, float("nan"), np.array([3, 4]), "3", 10**6000):
        with pytest.raises(InputError, match="An id"):
            as_integer("An id", value)


def test_names_may_hold_any_ordinary_text():
    for name in ("a\xa0b", "実験\u3000一", "می\u200cروم"):
        assert limits.check_name("name", name, 20) == name
    for name in ("a\x1b[0m", "a\nb", "a\u202eb", "\u200c", "\ud800", " "):
        with pytest.raises(InputError, match="printable"):
            limits.check_name("name", name, 20)


def test_a_message_names_the_flag_or_the_argument():
    with command_line():
        assert option("until_fixed") == "--until-fixed"
    assert option("until_fixed") == "until_fixed"
