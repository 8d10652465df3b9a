"""The LP reader, on dialects and names that are easy to misread."""

from math import inf

import numpy as np
import pytest

from tests.worker.datasets.programs.stored import read, refusal
from worker.datasets.programs import lp_runs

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


@pytest.mark.parametrize(
    "text",
    [
        "max\n1\n2\n",
        "st,end\n1,2\n",
        "max: in;min: out;\n1;2;\n3;4;\n",
        "Max speed: km/h,Weight\n" + "-1,2\n" * 20,
        "Min\t10:30\t11:30\n1\t2\t3\n",
        "ST\nlow\n<5\n",
        "// exported\nsite;lead;\n1;<5;\n2;7;\n",
    ],
)
def test_a_table_with_keywords_for_headers_is_no_model(api, text):
    assert api.upload(text.encode())["format"] == "csv"


WORDS = "St st s.t. min max bounds Bound gen general bin int semi sos end End free inf subject e1"
NAMES = [*WORDS.split(), "x[0]", "x[a-b,2024-01-05 10:00]", "x(-1)", "x[1][2]", "a/b", "_é#1"]
LAYOUTS = [
    "Maximize\n {0}\nSubject To\n {0}: {0} + y <= 4\nBounds\n {0} <= 3\n y free\nEnd",
    "max\n obj: 1 {0}\nst\n {0} + y <= 4\nbounds\n y free\n 0 <= {0} <= 3\nend",
    "max\n{0}:\n+1 {0}\ns.t.\n{0}:\n{0}\n+1 y\n<= 4\nbounds\n3 >= {0}\n-inf <= y\nend",
    "max 0 y + {0} subject to y + {0} <= 4 bounds {0} <= 3\ny free end",
]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("comment", ["", "\\ Model demo\n"])
def test_any_word_is_a_name(name, layout, comment):
    model = read(comment + layout.format(name))
    assert (model.maximise, model.costs) == (True, {name: 1})
    assert model.rows == [(-inf, {name: 1, "y": 1}, 4)]
    assert model.bounds == {name: (0, 3), "y": (-inf, inf)}


@pytest.mark.parametrize("name", WORDS.split())
@pytest.mark.parametrize("heading", ["Generals", "Binary", "semi-continuous"])
def test_no_integer_variable_is_overlooked(name, heading):
    text = f"min\n obj: {name}\nst\n c: {name} >= 0.5\n{heading}\n{name}\nEnd"
    assert f"variables ({name}), the first on line 6" in read(text).integers


def test_empty_integer_sections_declare_nothing():
    assert read("min\n obj: gen\nst\n c: gen >= 1\nbin\ngen\nsemi\nend").costs == {"gen": 1}


def with_rows(rows, comment=""):
    return f"{comment}Minimize\n obj: x + y\nSubject To\n{rows}\nEnd\n"


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("c: 1 <= x + y <= 4", (1, {"x": 1, "y": 1}, 4)),
        ("4 >= 2 x >= -1", (-1, {"x": 2}, 4)),
        ("c: -inf <= x - y <= 4", (-inf, {"x": 1, "y": -1}, 4)),
        ("c: 3 <= x", (3, {"x": 1}, inf)),
        ("c:2x-3y+x=<1e1", (-inf, {"x": 3, "y": -3}, 10)),
        ("c-1: 2 * x + - y => - 2", (-2, {"x": 2, "y": -1}, inf)),
        ("1: x == 1.5D+02", (150, {"x": 1}, 150)),
        ("c: <= 3", (-inf, {}, 3)),
        ("c: 0 <= 3", (-inf, {}, 3)),
        ("Lazy Constraints 2\n c: x > 1 \\ a comment", (1, {"x": 1}, inf)),
    ],
)
def test_ways_to_write_a_row(text, row):
    assert read(with_rows(text)).rows == [row]


def test_a_row_without_a_name_gets_one_that_is_not_taken():
    assert read(with_rows("x >= 1\nR1: y >= 1\nx <= 2")).row_names == ["R1_", "R1", "R3"]


@pytest.mark.parametrize("terms", ["+ [ 2 x ^2 + 6 x * y ] / 2", "-[-2x*x-3x*y-3y*x]/2"])
def test_a_quadratic_objective(terms):
    model = read(f"min\n obj: 5 + x {terms} - 1\nst\nend")
    assert model.curvature == {("x", "x"): 2, ("x", "y"): 3, ("y", "x"): 3}
    assert model.constant == 4


@pytest.mark.parametrize("comment", ["\\ Model m\n", "\\ SCIP STATISTICS\n", "\\* diet *\\\n"])
def test_a_tool_that_spaces_its_tokens_may_write_any_name(comment):
    model = read(with_rows("c: 2nd + 3 a-b - dev+ + t_10:30 >= 1", comment))
    assert model.rows == [(1, {"2nd": 1, "a-b": 3, "dev+": -1, "t_10:30": 1}, inf)]
    assert "read as one name" in model.warnings[0]


@pytest.mark.parametrize("row", ["c: 2x - y >= 1", "c: 2 x-y >= 1", "c:2x-y>=1"])
def test_a_row_that_a_person_added_to_such_a_file(row):
    model = read(with_rows(row, "\\ Model m\n"))
    assert model.rows == [(1, {"x": 2, "y": -1}, inf)]
    assert "read as expressions" in model.warnings[0]


@pytest.mark.parametrize("opening", ["Minimize\n", "Minimize\n obj:", "min obj:"])
def test_an_objective_longer_than_the_sample_that_tells_the_format(opening):
    terms = "\n".join(f" + 2 {'long_name' * 20}{j}" for j in range(6000))
    assert len(read(f"{opening} x{terms}\nSubject To\nEnd").costs) == 6001


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("c: x + [ x ^ 2 ] <= 1", "quadratic constraints"),
        ("c: x * y <= 1", "quadratic constraints"),
        ("c: x * 2 <= 1", "before its variable"),
        ("c: 1/2 x <= 1", "one decimal number"),
        ("c: 1 000 x <= 1", "one decimal number"),
        ("c: x = 1 -> y <= 1", "indicator constraints"),
        ("c: x <= 2 y\n - x >= 0", "right side"),
        ("c: x <= 2 + 1", "right side"),
        ("c: x y <= 1", "found 'y'"),
        ("c: 1,5x <= 1", "found ',5x'"),
        ("c: 2(x+y) <= 1", "found '(x'"),
        ("c: x/2 <= 1", "quotient"),
        ("c: 1 <= x >= 0", "two relations"),
        ("c: x >= 1e30", "infinite bound"),
        ("c: 1e999 x >= 1", "finite"),
        ("Bounds 2 x <= 4", "expected a variable"),
        ("Bounds x + y <= 4", "a bound is one variable"),
        ("SOS s1: S1 :: x:1 y:2", "SOS constraints"),
        ("General Constraints g: x = ABS ( y )", "general constraints"),
        ("Maximize x", "one objective"),
        ("End c: x <= 1", "after `end`"),
    ],
)
def test_an_error_names_its_line_and_its_cause(text, cause):
    reason = refusal(with_rows(text))
    assert reason.startswith("line 4, ") and cause in reason


@pytest.mark.parametrize(
    "text",
    ["max: 3x + 2y;\nc1: x + y <= 4;\n", "// cost\nmin: ;\n", "/* cost */ -x;\n\nx >= 1;\nint x;"],
)
def test_lp_solve_is_named(text):
    assert "lp_solve's format" in refusal(text)


@pytest.mark.parametrize("seed", range(10))
def test_runs_of_plain_statements_are_read_as_single_ones_are(seed, monkeypatch):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return str(rng.choice(choices))

    def name():
        return pick("end", "inf", "free") if rng.random() < 0.02 else f"x{rng.integers(40)}"

    def value():
        return pick("", "+", "-", "- ") + pick("0", "2.5", "1e3", "7")

    def row(at):
        terms = [f"{pick('+', '-')} {pick('', '0', '3', '.5')} {name()}" for _ in range(at % 4 + 1)]
        return f"c{at}: {' '.join(terms).removeprefix('+')} {pick('<=', '>=', '=')} {value()}"

    def bound():
        low, high = pick(value(), "-inf"), pick(value(), "+inf", "Infinity")
        one_sided = f"{name()} {pick('<=', '>=', '=')} {value()}"
        return pick(f"{low} <= {name()} <= {high}", f"{low} <= {name()}", one_sided, "x1 free")

    text = with_rows("\n".join([*map(row, range(99)), "Bounds", *(bound() for _ in range(99))]))
    taken = set()
    for reader in (lp_runs.read_rows, lp_runs.read_bounds):

        def counted(*arguments, reader=reader):
            found = reader(*arguments)
            taken.add((reader, found))
            return found

        monkeypatch.setattr(lp_runs, reader.__name__, counted)
    in_runs = read(text)
    assert sum(found for _, found in taken) == 2
    monkeypatch.setattr(lp_runs, "read_rows", lambda *_: False)
    monkeypatch.setattr(lp_runs, "read_bounds", lambda *_: False)
    assert in_runs == read(text)


@pytest.mark.parametrize(
    ("comment", "lower"), [("", 0), ("\\ Generated by MPModelProtoExporter\n", -inf)]
)
def test_or_tools_leaves_out_a_lower_bound_that_is_infinite(comment, lower):
    model = read(with_rows("Bounds\n x <= 2.5\n 0 <= y <= 1", comment))
    assert model.bounds == {"x": (lower, 2.5), "y": (0, 1)}
    assert ["OR-Tools" in text for text in model.warnings] == ([True] if comment else [])


def test_quadratic_terms_that_are_not_halved():
    model = read("min\n obj: [ 3 x ^ 2 + x * y ] + x\nst\nend")
    assert model.curvature == {("x", "x"): 6, ("x", "y"): 1, ("y", "x"): 1}
    assert "CPLEX would halve" in model.warnings[0]


@pytest.mark.parametrize("objective", ["", "3"])
def test_a_negative_term_on_the_line_of_a_short_heading(objective):
    model = read(f"min\n obj: {objective}\nst - x >= -1\nend")
    assert (model.costs, model.rows) == ({}, [(-1, {"x": -1}, inf)])


@pytest.mark.parametrize(
    "word", ["x\u2212y", "2\u00d7x", "y²", "x,y", "x/y", "y;", "x!", "abs(x)", "max(x,0)", "2(x)"]
)
def test_a_name_that_looks_like_a_slip_is_warned_of(word):
    assert "read as a variable's name" in read(with_rows(f"c: {word}= 1")).warnings[0]


@pytest.mark.parametrize("name", ["x(x,y)", "x[x,y]", "a,b", "max(a)", "é"])
def test_other_names_are_not(name):
    assert read(with_rows(f"c: {name} = 1")).warnings == []


def test_a_chain_that_is_read_as_two_rows_is_warned_of():
    model = read(with_rows("c: x >= 2 y >= 0"))
    assert model.rows == [(2, {"x": 1}, inf), (0, {"y": 1}, inf)]
    assert "Line 4 is read as several constraints" in model.warnings[0]


def test_scip_keeps_the_spaces_in_a_tuple():
    model = read(with_rows("c(1, 2): +1 f(1, 2) -2 f('a', 3, 4) >= +1", "\\ SCIP STATISTICS\n"))
    assert model.rows == [(1, {"f(1, 2)": 1, "f('a', 3, 4)": -2}, inf)]
    assert model.row_names == ["c(1, 2)"]


def test_the_file_that_glpk_leaves_empty_is_no_table():
    text = "\\* Problem: Unknown *\\\n\n\\* WARNING: PROBLEM HAS NO ROWS/COLUMNS *\\\n\nEnd\n"
    assert "Write it as MPS" in refusal(text)
