"""What the adapters for CVXPY, Pyomo, PuLP and linopy share."""

from aradmm.packages import require_own

require_own("solvers")
