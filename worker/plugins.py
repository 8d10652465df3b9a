"""Load the operator's plug-ins, each of which adds problems to the server.

Only the setting `plugins` names them. Every process that reads requests loads them at its start.
"""

import importlib
import importlib.util
import json
import subprocess
import sys
import traceback
from functools import cache
from itertools import dropwhile
from pathlib import Path
from types import ModuleType

import solvers
from solvers.problems import PROBLEMS, register
from solvers.problems.own.plugin import problems_in
from worker.processes import python
from worker.settings import Settings, key_digest, listed

_TRIAL_ITERATIONS = 20
"""A plug-in's example is tried for so many iterations. It is a judgement: enough to call each
function under several τ."""
_LOADER_PLACES = (__file__, solvers.__path__[0], importlib.__path__[0], "<frozen importlib")


def load_plugins(settings: Settings) -> None:
    for name in listed(settings.plugins):
        _load(name)


def require_working_plugins(settings: Settings, environment: dict[str, str]) -> None:
    """Try each in a process like those that will load it, and exit if one is broken."""
    if not listed(settings.plugins):
        return
    trial = subprocess.run(python("worker.plugins"), env=environment, stdin=subprocess.DEVNULL)
    if trial.returncode:
        raise SystemExit("Not starting, as a plug-in is broken. Mend it, or change --plugins.")


@cache
def _load(name: str) -> list[str]:
    """Returns the types of problem that it adds."""
    module = _import_file(Path(name)) if name.endswith(".py") else importlib.import_module(name)
    problems = problems_in(vars(module))
    if not problems:
        raise TypeError("it has no function that is marked with @aradmm.plugin")
    return [register(problem) for problem in problems]


def _import_file(path: Path) -> ModuleType:
    """Under a name of its own, so that a file such as `signal.py` hides no other module."""
    name = f"aradmm_plugin_{key_digest(str(path.resolve()))[:16]}"
    specification = importlib.util.spec_from_file_location(name, path)
    assert specification is not None and specification.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def _try(name: str) -> None:
    for type_name in _load(name):
        problem = PROBLEMS[type_name]
        try:
            # The catalogue sends both of these as JSON.
            json.dumps([problem.example, problem.model_json_schema()], allow_nan=False)
            solvers.solve({"type": type_name} | problem.example, max_iterations=_TRIAL_ITERATIONS)
        except Exception as error:
            fault = error.__cause__ or error
            fault.add_note(f"This came from the example or the fields of {type_name}.")
            raise fault from None


def _own_frames(error: BaseException) -> list[traceback.FrameSummary]:
    """Those from the plug-in's first frame on. The loader's would only distract its author."""
    frames = traceback.extract_tb(error.__traceback__)
    return list(dropwhile(lambda frame: frame.filename.startswith(_LOADER_PLACES), frames))


def main() -> None:
    for name in listed(Settings().plugins):
        print(f"Checking the plug-in {name}", file=sys.stderr, flush=True)
        try:
            _try(name)
        except (Exception, SystemExit) as error:
            places = "".join(traceback.format_list(_own_frames(error)))
            cause = "".join(traceback.format_exception_only(error)).rstrip()
            raise SystemExit(f"The plug-in {name} cannot be used:\n{places}{cause}") from None
