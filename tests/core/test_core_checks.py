"""A list's limit acts before the list is expanded."""

from itertools import count

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rctbayes.core import checks


@pytest.mark.parametrize("check", [checks.listed, checks.numbers, checks.increasing])
@pytest.mark.parametrize(
    "value",
    [
        range(1, 2 * 10**9),
        range(10**30),
        pd.RangeIndex(10**12),
        np.broadcast_to(1, 10**12),
        count(1),
    ],
    ids=["range", "beyond len", "index", "array", "endless"],
)
def test_a_vast_list_is_refused_with_its_name_and_limit(check, value):
    limit = "200 looks" if check is checks.increasing else "1,000,000 values"
    with pytest.raises(ValueError, match=f"^`sizes` is .* must have at most {limit}"):
        check("sizes", value)


@given(length=st.integers(1, 30), longest=st.integers(1, 30))
def test_an_iterator_is_read_no_further_than_one_past_the_limit(length, longest):
    values = iter(range(length))
    if length <= longest:
        assert checks.listed("x", values, longest=longest) == list(range(length))
    else:
        with pytest.raises(ValueError, match=f"at most {longest} values"):
            checks.listed("x", values, longest=longest)
        assert len(list(values)) == length - longest - 1


def test_a_schedule_may_be_one_number_or_a_generator():
    assert checks.increasing("at", 50, single=True).tolist() == [50]
    assert checks.increasing("at", (n for n in range(1, 201))).tolist() == list(range(1, 201))


def test_a_refusal_shows_an_array_as_plain_numbers():
    with pytest.raises(ValueError, match=r"`at` is \[12, 11\] but must increase"):
        checks.increasing("at", np.array([12, 11]))
