"""Enough of a run to go on from between any two of its steps, as arrays and JSON."""

from dataclasses import dataclass

import numpy as np

from solvers.run.algorithm import prefixed, unprefixed
from solvers.run.best import Best, Candidate
from solvers.run.trace import Entry, Log
from solvers.types import Arrays, Json


@dataclass(frozen=True)
class Checkpoint:
    arrays: Arrays
    numbers: Json

    @classmethod
    def of(
        cls, log: Log, place: tuple[int, int], states: dict[str, Arrays], best: Best
    ) -> "Checkpoint":
        arrays = prefixed("best_", best.candidate.arrays if best.candidate else {})
        for key, state in states.items():
            arrays |= prefixed(f"{key}.", state)
        numbers = log.saved() | {"place": place, "algorithms": list(states), "by": best.by}
        objective = {"objective": best.candidate.objective} if best.candidate else {}
        return cls(arrays, numbers | objective)

    def unpacked(
        self, log: Log
    ) -> tuple[tuple[int, int], dict[str, Arrays], Candidate | None, str | None]:
        """The place in the plan, the algorithms' states, and the best answer with its maker."""
        numbers, arrays = self.numbers, {name: np.array(x) for name, x in self.arrays.items()}
        states = {key: unprefixed(f"{key}.", arrays) for key in numbers.get("algorithms", ())}
        if "stages" not in numbers:  # formats 1 and 2 kept only ADMM's state, and only its rows
            figures = [
                numbers["iteration"],
                *numbers["steps"],
                *numbers["peaks"],
                numbers["due"][0],
            ]
            states = {"Admm": arrays | {"figures": np.array(figures)}}
            admm = Entry(algorithm="admm", steps=numbers["iteration"], seconds=0.0, ended=None)
            numbers = numbers | {"stages": [admm], "place": (0, 0), "by": None}
        log.restore(numbers["stages"], numbers["iteration"])
        answer = None
        if "objective" in numbers:
            answer = Candidate(unprefixed("best_", arrays), numbers["objective"])
        return tuple(numbers["place"]), states, answer, numbers["by"]
