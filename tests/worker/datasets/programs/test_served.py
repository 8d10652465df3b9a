"""Files that are easy to misread, through a real server."""

import pytest

from tests.samples import REFERENCE
from tests.worker.datasets.served import told

FILES = REFERENCE / "programs"


@pytest.mark.parametrize(
    ("name", "optimum", "warning"),
    [
        ("column_called_name.mps", 50, None),
        ("fortran_exponent.mps", 150, None),
        ("glpk_constant.mps", 108, "GLPK"),
        ("bound_on_unused_column.mps", 6, "idle"),
        ("blank_name_continues.mps", 6, None),
        ("ranges_without_set.mps", 40, None),
        ("set_named_as_row.mps", 6, None),
        ("bound_on_st.lp", 13, None),
        ("brackets.lp", 24, None),
        ("two_sided_row.lp", 7, None),
        ("keyword_names.lp", 10.5, None),
        ("lazy_rows.lp", 10, None),
        ("no_objective.lp", 0, None),
    ],
)
def test_the_optimum(api, name, optimum, warning):
    model = {"dataset": api.upload(FILES / name)["id"]}
    result = api.solve({"type": "quadratic_program", "model": model})
    assert result["status"] == "converged"
    assert result["objective"] == pytest.approx(optimum)
    assert [warning in text for text in result["warnings"]] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("name", "objective", "word"),
    [
        ("13_dollar_comment.mps", -4, None),
        ("15_two_rhs_overlap.mps", 8, "first RHS set"),
        ("15_two_rhs_disjoint.mps", 2, "first RHS set"),
        ("15_objname.mps", 30, None),
    ],
)
def test_comments_and_several_objectives_or_right_sides(api, name, objective, word):
    result = api.solve(
        {
            "type": "quadratic_program",
            "model": {"dataset": api.upload(REFERENCE / "files" / name)["id"]},
        }
    )
    assert result["objective"] == pytest.approx(objective, abs=1e-5)
    if word:
        assert told(result, word)
    else:
        assert not result["warnings"]


def test_another_dialect_is_refused(api):
    response = api.try_upload(FILES / "lp_solve.lp")
    assert response.status_code == 422
    assert "lp_solve's format" in response.json()["detail"]


def test_an_integer_variable_with_a_space_in_its_name_is_seen(api):
    model = {"dataset": api.upload(FILES / "binary_with_spaces.mps")["id"]}
    response = api.try_submit({"type": "quadratic_program", "model": model})
    assert "variables (my x), the first on line 10" in response.json()["detail"]


KINDS_LP = """Maximize
 gain: 3 a + 2 b + c - d
Subject To
 room: a + b + c + d <= 7.5
Bounds
 b <= 2.5
 2 <= d <= 5
Binary
 a
Generals
 b
Semi-continuous
 d
End
"""
KINDS_MPS = """NAME kinds
ROWS
 N cost
 L room
COLUMNS
 m 'MARKER' 'INTORG'
 a cost -3 room 1
 b cost -2 room 1
 m 'MARKER' 'INTEND'
 c cost -1 room 1
 d cost 1 room 1
 e cost -4 room 1
RHS
 rhs room 7.5
BOUNDS
 UI bnd b 2
 LO bnd d 2
 SC bnd d 5
 BV bnd e
ENDATA
"""


@pytest.mark.parametrize("is_inline", [False, True])
@pytest.mark.parametrize(
    ("text", "x"), [(KINDS_LP, [1, 2.5, 4, 0]), (KINDS_MPS, [1, 2, 3.5, 0, 1])], ids=["lp", "mps"]
)
def test_integers_are_refused_unless_the_relaxation_is_asked_for(api, text, x, is_inline):
    model = {"text": text} if is_inline else {"dataset": api.upload(text.encode())["id"]}
    problem = {"type": "quadratic_program", "model": model}
    refused = api.try_submit(problem)
    assert refused.status_code == 422
    assert "variables (a, b, d" in refused.text and "relax_integers" in refused.text
    result = api.solve(problem | {"relax_integers": True})
    assert result["solution"]["x"] == pytest.approx(x)
    assert told(result, "continuous relaxation")


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize(
    ("text", "optimum"), [(KINDS_LP, 12), (KINDS_MPS, -14.5)], ids=["lp", "mps"]
)
def test_inline_text_may_come_from_any_system(api, text, optimum, line_end):
    model = {"text": "\ufeff" + text.replace("\n", line_end)}
    result = api.solve({"type": "quadratic_program", "model": model, "relax_integers": True})
    assert result["objective"] == pytest.approx(optimum)
