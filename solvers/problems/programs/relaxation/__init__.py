"""The field `relax`: the least changes that make a program feasible, and the best answer then."""
