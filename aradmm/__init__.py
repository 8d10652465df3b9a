"""The client of an aradmm server, and the way to solve in this process.

Importing it loads no server code and no numerics. Those are loaded when a name first needs them.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from aradmm.client import Client, Job, Result
from aradmm.packages import require_own
from aradmm.program import Program
from aradmm.transport import AradmmError

if TYPE_CHECKING:
    from aradmm.comparison import compare as compare
    from solvers import solve as solve
    from solvers.problems.own.model import Splitting as Splitting
    from solvers.problems.own.plugin import plugin as plugin

# The other names are left out, so that `import *` works where only the client is installed.
__all__ = ["AradmmError", "Client", "Job", "Program", "Result"]

_MODULES = {
    "solve": "solvers",
    "compare": "aradmm.comparison",
    "Splitting": "solvers.problems.own.model",
    "plugin": "solvers.problems.own.plugin",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_own("solvers")
    try:
        return getattr(import_module(_MODULES[name]), name)
    except ModuleNotFoundError as error:
        error.add_note(f"aradmm.{name} needs the full installation, and not only the client's.")
        raise
