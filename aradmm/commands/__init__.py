"""The `aradmm` command and its subcommands."""

from aradmm.packages import require_own

require_own("solvers", "worker")
