"""CPLEX LP files, in the dialects of PuLP and Pyomo."""

import pytest

PULP = """\\* diet *\\
Maximize
OBJ: - e1 + inflow + 3 x - y
Subject To
_C1: inflow + w + x - 2 y = 1
c_one: x + y + 1e-17 w >= 1
Bounds
 -2 <= e1
 -inf <= inflow <= -3
 w = 2
 x <= 4
 y free
End
"""
PYOMO = """\\* Source Pyomo model name=unknown *\\

min
o:
+5 ONE_VAR_CONSTANT
-1 y(a_1)
+ [
+2 x(1) ^ 2
+2 x(1) * x(2)
+4 x(2) ^ 2
] / 2

s.t.

c_u_c_:
-1 x(1)
+1 y(a_1)
<= 3

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= x(1) <= +inf
   -inf <= x(2) <= +inf
   -inf <= y(a_1) <= +inf
end
"""


def solved(api, text):
    dataset = api.upload(text.encode())
    assert dataset["format"] == "lp"
    return api.solve({"type": "quadratic_program", "model": {"dataset": dataset["id"]}})


@pytest.mark.parametrize(
    ("text", "optimum"),
    [
        (PULP, 10),
        (PYOMO, 12 / 7),
        (PULP.replace("\n", "\r\n"), 10),
        ("max x + 1\nst x + x <= 3\nend", 2.5),
    ],
)
def test_a_model(api, text, optimum):
    assert solved(api, text)["objective"] == pytest.approx(optimum)


def test_what_changes_a_model_is_told(api):
    assert "1 coefficient(s) of at most 1e-12" in solved(api, PULP)["warnings"][0]


def test_a_lower_bound_that_is_left_out_is_zero(api):
    assert solved(api, PULP.replace("x <= 4", "x <= -4"))["status"] == "infeasible"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("End", "", "expected `end`"),
        ("End", "Generals\nx\nEnd", "integer or semi-continuous variables (x)"),
        ("x + y +", "x + 2 + y +", "constant on the left"),
        ("x + y +", "[ x^2 ] +", "quadratic constraints"),
    ],
)
def test_a_refusal_names_its_cause(api, old, new, cause):
    response = api.try_upload(PULP.replace(old, new).encode())
    assert response.status_code == 422
    assert cause in response.text


def test_a_table_of_minima_and_maxima_is_no_model(api):
    assert api.upload(b"min max\n1 2\n3 4\n")["format"] == "csv"
