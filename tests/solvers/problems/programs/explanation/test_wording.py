import pytest

from solvers.problems.programs.explanation.wording import ray_message


@pytest.mark.parametrize(
    ("names", "words"),
    [
        (["x"], "variable `x`"),
        (["market7", "contract7"], "variables `market7`, `contract7`"),
        ([f"market{i}" for i in range(3)] + ["cap"], "4 variables (3 of `market`, `cap`)"),
        ([f"c_l_demand(cust7_{i})_" for i in range(4)], "4 variables (4 of `demand`)"),
        ([f"max_{kind}_n{i}" for kind in ("flow", "heat") for i in range(3)], "3 of `max_heat`"),
        (["demand_Oslo", "demand_New_York", "demand_Rome"], "(3 of `demand`)"),
        ([f"Bus-nodal_balance[DE0 {i}, 3]" for i in range(5)], "(5 of `Bus-nodal_balance`)"),
        (["1", "2", "3"], "variables `1`, `2`, `3`"),
        ([None] * 14, "variables 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11 and 2 more"),
    ],
)
def test_names_are_grouped_by_family(names, words):
    assert words in ray_message([{"index": i, "name": name} for i, name in enumerate(names)])
