"""Keep compiled kernels on disk, in the place of numba's own cache.

That one fails on a damaged file, does not read a folder that it cannot write to, and misses in
silence. Here a file is a checksum, a line that names the processor it was compiled for, and the
kernel as numba serialises it. Whatever cannot be used is compiled again, and the log says why.
"""

import hashlib
import json
import logging
import os
import secrets
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

_log = logging.getLogger("aradmm.kernels")
_COMPILING = "Compiling kernels, which takes a minute or two for them all: "
_CHECKSUM = hashlib.sha256().digest_size

Processor = list[str]
"""LLVM's target triple, the processor's name, and its features, each with + or −."""


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Any, digest: str) -> None:
        """`digest` stands for all the source that the kernel depends on."""
        versions = _short([digest, numba.__version__, sys.implementation.cache_tag])
        self._stem = f"{function.__module__}.{function.__name__}-{versions}"
        self._beside_source = Path(function.__code__.co_filename).with_name("__pycache__")

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        here = list(context.codegen().magic_tuple())
        reason = ""
        for path in self._files():
            found = _read(path)
            if found is None:
                reason = f"a file in {path.parent} is damaged, or cannot be read."
                continue
            target, kernel = found
            if _runs_on(target, here):
                return compiler.CompileResult._rebuild(context, *serialize.loads(kernel))
            reason = reason or f"those in {path.parent} are for another processor."
        _say_once(
            logging.WARNING if reason else logging.INFO,
            _COMPILING + (reason or "this installation has not stored them yet."),
        )
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        assert not compiled.library.has_dynamic_globals, "it would hold this process's addresses"
        here = list(compiled.codegen.magic_tuple())
        content = json.dumps(here).encode() + b"\n" + serialize.dumps(compiled._reduce())
        for tried, folder in enumerate(self._folders(make=True)):
            if _write(folder / f"{self._stem}-{_short(here)}.kernel", content):
                if tried:
                    _say_once(logging.WARNING, f"Their folder is not writable; using {folder}.")
                return
        _say_once(logging.WARNING, "No folder takes the kernels. Set NUMBA_CACHE_DIR.")

    def _files(self) -> Iterator[Path]:
        for folder in self._folders(make=False):
            with suppress(OSError):
                yield from sorted(folder.glob(f"{self._stem}-*.kernel"))

    def _folders(self, make: bool) -> Iterator[Path]:
        """Each is read, and the first that is writable is written."""
        yield Path(numba.config.CACHE_DIR or self._beside_source)
        with suppress(RuntimeError):  # a user with no home
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "aradmm"
        if not hasattr(os, "getuid"):  # On Windows, the owner of a shared folder cannot be checked.
            return
        with suppress(OSError):
            shared = Path(tempfile.gettempdir()) / f"aradmm-kernels-{os.getuid()}"
            if make:
                shared.mkdir(mode=0o700, exist_ok=True)
            status = shared.lstat()  # another user may have made it, and a kernel is code
            if status.st_uid == os.getuid() and status.st_mode == stat.S_IFDIR | 0o700:
                yield shared


def _runs_on(target: Processor, here: Processor) -> bool:
    """Code for the `generic` processor needs only the features that it names."""
    if target == here:
        return True
    triple, name, features = target
    own_triple, _, own_features = here
    needed = {feature for feature in features.split(",") if feature.startswith("+")}
    return triple == own_triple and name == "generic" and needed <= set(own_features.split(","))


def _read(path: Path) -> tuple[Processor, bytes] | None:
    with suppress(OSError):
        whole = path.read_bytes()
        checksum, content = whole[:_CHECKSUM], whole[_CHECKSUM:]
        if checksum == hashlib.sha256(content).digest():
            target, _, kernel = content.partition(b"\n")
            return json.loads(target), kernel
    return None


def _write(path: Path, content: bytes) -> bool:
    scratch = path.with_suffix("." + secrets.token_hex(8))  # two processes may do this at once
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(hashlib.sha256(content).digest() + content)
        scratch.replace(path)
    except OSError:
        with suppress(OSError):
            scratch.unlink()
        return False
    return True


def _short(parts: list[str]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


@cache
def _say_once(level: int, text: str) -> None:
    _log.log(level, text)
