"""Say clearly when a module of the user's own hides one of aradmm's top-level packages."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path

_INSTALLED_IN = Path(__file__).parent.parent


def require_own(*names: str, path: list[str] | None = None) -> None:
    """Raise ImportError if importing one of these would give another module than aradmm's.

    `path` is where another process will look for them. By default it is this one's.
    """
    for name in names:
        if path is None and name in sys.modules:
            found = getattr(sys.modules[name], "__file__", None)
        else:
            specification = PathFinder.find_spec(name, path)
            found = specification.origin if specification else None
        own = _INSTALLED_IN / name / "__init__.py"
        if found is not None and Path(found).resolve() != own.resolve():
            raise ImportError(
                f"aradmm needs its own package `{name}`, but Python finds {found} first. "
                "Rename that, or take its folder off the path.",
                name=name,
            )
