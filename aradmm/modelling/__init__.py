"""What the adapters for CVXPY, Pyomo, PuLP and linopy share."""
