"""The MPS reader, on layouts and names that are easy to misread."""

from math import inf

import pytest

from tests.worker.datasets.programs.stored import read, refusal

FREE = """NAME demo
ROWS
 N cost
 G {row}
COLUMNS
 {column} cost 2 {row} 3
RHS
 {set} {row} 6
RANGES
 {set} {row} 1
BOUNDS
 UP {set} {column} 5
ENDATA
"""
PLAIN = FREE.format(row="need", column="x", set="set")
FIXED = """NAME          demo
ROWS
 N  cost
 G  my need
COLUMNS
    my 1      cost                 2
              my need              3
RHS
    RHS 1     my need        0.6D+01
RANGES
              my need              1
BOUNDS
 FR B         my 1
ENDATA
"""
WORDS = "NAME name ROWS RHS RANGES BOUNDS ENDATA OBJSENSE MAX MARKER SOS QUADOBJ UP FR N 7 inf $a"


@pytest.mark.parametrize("word", WORDS.split())
@pytest.mark.parametrize("indent", [" ", "", "\t"])
def test_any_word_is_a_name(word, indent):
    text = FREE.format(row=word, column=word, set=word).replace("\n ", "\n" + indent)
    model = read(text)
    assert (model.costs, model.rows) == ({word: 2}, [(6, {word: 3}, 7)])
    assert (model.bounds, model.row_names, model.warnings) == ({word: (0, 5)}, [word], [])


def test_the_fixed_layout_has_spaces_in_names_and_blank_fields():
    model = read(FIXED)
    assert (model.costs, model.rows) == ({"my 1": 2}, [(6, {"my 1": 3}, 7)])
    assert model.bounds == {"my 1": (-inf, inf)}


def test_columns_that_are_widened_to_fit_long_names():
    text = FIXED.replace("my 1 ", "a long name ").replace("my 1\n", "a long name\n")
    assert read(text).rows == [(6, {"a long name": 3}, 7)]


@pytest.mark.parametrize("number", ["1.5D+02", "1.5d2", "15E1", "+150.", ".15e+3"])
def test_spellings_of_a_number(number):
    assert read(PLAIN.replace("cost 2", f"cost {number}")).costs == {"x": 150}


@pytest.mark.parametrize(
    ("kind", "width", "lower", "upper"),
    [("G", -2, 6, 8), ("L", 2, 4, 6), ("L", -2, 4, 6), ("E", 2, 6, 8), ("E", -2, 4, 6)],
)
def test_ranges(kind, width, lower, upper):
    text = PLAIN.replace(" G ", f" {kind} ").replace("set need 1", f"need {width}")
    assert read(text).rows == [(lower, {"x": 3}, upper)]


@pytest.mark.parametrize(
    ("line", "bounds"),
    [
        ("FR x", (-inf, inf)),
        ("FR set x 0", (-inf, inf)),
        ("MI x 0", (-inf, inf)),
        ("fx x -2", (-2, -2)),
        ("LO set x -1e30", (-inf, inf)),
        ("UP set x Infinity", (0, inf)),
    ],
)
def test_bounds(line, bounds):
    assert read(PLAIN.replace("UP set x 5", line)).bounds == {"x": bounds}


def test_a_bound_on_an_unknown_column_is_warned_of():
    model = read(PLAIN.replace("UP set x", "UP set xx"))
    assert model.bounds == {"x": (0, inf), "xx": (0, 5)}
    assert "spelling of xx" in model.warnings[0]


@pytest.mark.parametrize("heading", ["LAZYCONS", "LAZYCONS 2"])
def test_lazy_rows_are_rows(heading):
    assert read(PLAIN.replace(" G need", f"{heading}\n G need")) == read(PLAIN)


@pytest.mark.parametrize(
    ("comment", "constant"),
    [
        ("", -4),
        ("* Non-zeros:  1\n* Format:     Free MPS\n", 4),
        ("* Source:     Pyomo MPS Writer\n* Format:     Free MPS\n", -4),
    ],
)
def test_the_sign_of_the_constant_follows_the_writer(comment, constant):
    assert read(comment + PLAIN.replace("set need 6", "set need 6 cost 4")).constant == constant


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 2\n x y 1",
        "QSECTION cost\n x x 2\n y x 1",
        "QMATRIX\n x x 2 y 1\n y x 1",
        "QUADOBJ\n x x 2\n x y 1\n y x 1",
        "ENDATA\nNAME demo\nQUADOBJ\n x x 2\n x y 1",
    ],
)
def test_ways_to_write_a_quadratic_objective(section):
    text = PLAIN.replace("RHS", " y cost 1\nRHS").replace("ENDATA", f"{section}\nENDATA")
    assert read(text).curvature == {("x", "x"): 2, ("x", "y"): 1, ("y", "x"): 1}


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("cost 2", "cost 2,5", 6, "'2,5' is not a number"),
        ("cost 2", "cost 1_000", 6, "not a number"),
        ("cost 2", "cost nan", 6, "not a number"),
        ("cost 2", "cost inf", 6, "finite"),
        ("need 3", "nede 3", 6, "no row called 'nede'"),
        ("RHS", " x need 1\nRHS", 7, "already has a value"),
        ("RHS", " x cost 1\nRHS", 7, "already has a cost"),
        ("COLUMNS", " L need\nCOLUMNS", 5, "already a row"),
        ("RANGES", " set need 7\nRANGES", 9, "another value"),
        ("need 6", "need 1e30", 8, "infinite bound"),
        ("UP set x 5", "LO set x inf", 12, "infinite bound"),
        ("UP set x 5", "UP set 5", 12, "no column called 'set'"),
        ("UP set x 5", "XX set x 5", 12, "a type such as UP"),
        ("ENDATA", "QCMATRIX need\n x x 1\nENDATA", 14, "quadratic constraints"),
        ("ENDATA", "QSECTION need\n x x 1\nENDATA", 13, "quadratic constraints"),
        ("ENDATA", "INDICATORS\n IF need x 1\nENDATA", 14, "indicator constraints"),
        ("ENDATA", "BRANCH\nENDATA", 13, "not a section"),
        ("ENDATA", " UP set y 1\nQMATRIX\n x y 1\nENDATA", 15, "not symmetric"),
        ("ENDATA\n", "", 12, "cut short"),
        (" N cost", " N cost 2 1 0 0", 3, "several objectives"),
    ],
)
def test_an_error_names_its_line_and_its_cause(old, new, line, cause):
    reason = refusal(PLAIN.replace(old, new))
    assert reason.startswith(f"line {line}, ") and cause in reason


def test_an_error_in_a_fixed_file_is_not_blamed_on_its_layout():
    assert refusal(FIXED.replace("0.6D+01", "0.6D+0x")).startswith("line 9, ")


@pytest.mark.parametrize("kind", ["BV", "LI", "UI", "SC"])
def test_no_integer_bound_is_overlooked(kind):
    text = FIXED.replace(" FR B         my 1", f" {kind} B         my 1                 1")
    assert "variables (my 1)" in read(text).integers


def test_a_second_program_adds_nothing_to_the_first():
    model = read(PLAIN + PLAIN.replace("ENDATA", "QUADOBJ\n x x 2\nENDATA"))
    assert model.curvature == {}
    assert "Only the first program" in model.warnings[0]
