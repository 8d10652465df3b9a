"""Write, link and remove files in the data folder so that a crash loses nothing."""

import errno
import os
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

SPARE_BYTES = 4 * 10**6
"""Disk space that no file of ours may take, as an embedded Redis needs some even to delete a job.
The amount is a judgement."""


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def durable(path: Path) -> Iterator[BinaryIO]:
    """Open a new file, which is safely on the disk once the block ends, or gone if that raises."""
    new_folder = not path.parent.is_dir()
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("w+b") as file:
            yield file
            file.flush()
            _sync(file.fileno())
    except BaseException:
        path.unlink(missing_ok=True)
        raise
    # A name is safe only once the folder that lists it is synced. This comes last because syncing
    # the file has usually committed these changes too, which leaves little to wait for.
    sync_folder(path.parent)
    if new_folder:  # such as jobs/ID, in which case jobs/ may be new as well
        sync_folder(path.parents[1])
        sync_folder(path.parents[2])


def _sync(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's own cache, which a power cut would lose."""
    import fcntl  # Windows lacks it, and imports this module without ever writing a file.

    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        with suppress(OSError):  # Some file systems do not have it.
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


def require_room(file: BinaryIO, size: int) -> None:
    disk = os.fstatvfs(file.fileno())
    if not disk.f_blocks:  # this file system does not report its size
        return
    if disk.f_bavail * disk.f_frsize < size + SPARE_BYTES:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def make_folder(folder: Path) -> None:
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        sync_folder(folder.parent)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def remove(path: Path) -> None:
    """Remove a file or a folder, which another process may be making or removing meanwhile."""
    try:
        mode = path.lstat().st_mode
    except FileNotFoundError:
        return
    if stat.S_ISDIR(mode):
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def files_in(folder: Path) -> list[Path]:
    """A folder that is gone has none. `Path.glob` would raise if it went during the call."""
    try:
        return list(folder.iterdir())
    except FileNotFoundError:
        return []


def link(source: Path, target: Path) -> None:
    """Make a hard link, or else a copy, so that a job keeps its input if `source` is deleted."""
    make_folder(target.parent)
    try:
        os.link(source, target)
    except (FileNotFoundError, FileExistsError):
        raise
    except OSError:  # this file system has no hard links
        shutil.copyfile(source, target)
        with target.open("rb") as copy:
            _sync(copy.fileno())


def size_of(path: Path) -> int:
    """The bytes of a file, or of all the files in a folder. A path that is gone has none."""
    try:
        return sum(map(size_of, path.iterdir())) if path.is_dir() else path.stat().st_size
    except FileNotFoundError:
        return 0
