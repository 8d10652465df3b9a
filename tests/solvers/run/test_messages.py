"""A message only advises what the job has not done already."""

import pytest

from solvers.run.best import Best
from solvers.run.messages import describe
from solvers.run.options import Options


@pytest.mark.parametrize("status", ["max_iterations", "diverged"])
@pytest.mark.parametrize(
    ("solver", "advised"),
    [
        ({}, []),
        ({"polish": False}, ["leave polish out"]),
        ({"method": "aradmm_plus"}, ["use method auto"]),
        ({"method": "vanilla"}, ["use method auto"]),
    ],
)
def test_the_method_in_use_is_never_advised(status, solver, advised):
    message, _ = describe(status, Best(0.0, 0.0), Options(**solver), has_gap=True)
    remedies = ["leave polish out", "use method auto", "leave penalty out"]
    assert [remedy for remedy in remedies if remedy in message] == advised


def test_an_overflow_is_blamed_on_a_penalty_that_was_given():
    message, _ = describe("diverged", Best(0.0, 0.0), Options(penalty=1e50), has_gap=True)
    assert message.endswith("Rescale the data, or leave penalty out.")
