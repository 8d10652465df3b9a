"""The user's own problem, given by ADMM's two subproblems, in-process or as a server's plug-in."""
