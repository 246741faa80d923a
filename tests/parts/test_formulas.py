"""Formulas and conditions: what they mean, and that they are never run as Python."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from penguin_ipm.core.errors import InputError
from penguin_ipm.parts.rates.expressions import Expression
from penguin_ipm.parts.rates.formula import Formula, independent_columns

COLUMNS = {
    "sex": pd.Categorical(list("fmfm")),
    "age": np.array([0.0, 1, 3, 7]),
    "time": pd.Categorical(["1990", "1990", "1991", "1991"]),
}


@pytest.mark.parametrize(
    ("text", "labels", "last_row"),
    [
        ("~ 1", ["Intercept"], [1]),
        ("~ sex * age", ["Intercept", "sex[m]", "age", "sex[m]:age"], [1, 1, 7, 7]),
        ("~ sex - 1", ["sex[f]", "sex[m]"], [0, 1]),
        ("~ I(age^2) + log(age + 1) + (1 | time)", ["Intercept", "I(age^2)", "log(age+1)"], [1, 49, np.log(8)]),
        ("~ 0 + steps(age, 0, 2, 6)", ["age[0-1]", "age[2-5]", "age[6+]"], [0, 0, 1]),
        ("~ I(time >= 1991 & Sex == 'm')", ["Intercept", "I(time>=1991&Sex=='m')"], [1, 1]),
    ],
)
def test_designs(text, labels, last_row):
    matrix, names = Formula(text).design(COLUMNS, 4)
    assert (names, list(matrix[-1])) == (labels, pytest.approx(last_row))


@pytest.mark.parametrize(
    "text",
    [
        "~ I(open('made', 'w'))",
        "~ open('made', 'w')",
        "~ {open('made', 'w')}",
        "~ I(age.__class__)",
        "~ I(age[0])",
        "~ I([x for x in age])",
        "~ I(lambda: 1)",
        "~ `age`",
        "~ I(f'{age}')",
        "~ age^2",
        "~ sex:(1 | time)",
        "age",
        "~ I(sex == 'x')",
        "~ log(age)",
        "~ I(sex + 1)",
        "~ I(9^9^9^9)",
        "~ " + "*".join(f"I(age > {i})" for i in range(30)),
    ],
)
def test_anything_but_plain_arithmetic_is_refused(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        Formula(text).design(COLUMNS, 4)
    assert not list(tmp_path.iterdir())


def test_redundant_columns_are_found_in_order():
    matrix = np.array([[1, 1, 0, 0, 2000], [1, 0, 1, 0, 2001], [1, 0, 1, 0, 2002.0]])
    assert list(independent_columns(matrix)) == [True, True, False, False, True]


PIECES = [
    *COLUMNS,
    *"+-*:/()^,|&<.01 []'",
    "I(",
    "steps(",
    "factor(",
    "min(",
    "log(",
    "==",
    " in ",
    " not ",
    "'f'",
    "1e999",
]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_a_design_or_one_of_our_errors(text):
    for attempt in (lambda: Formula("~" + text), lambda: Formula(f"~ I({text})"), lambda: Expression(text)):
        try:
            parsed = attempt()
            if set(parsed.variables) <= set(COLUMNS):
                result = parsed.design(COLUMNS, 4)[0] if isinstance(parsed, Formula) else parsed.holds(COLUMNS, 4)
                assert len(result) == 4
        except InputError:
            continue
