"""Read an uploaded file, whatever its format, into a bundle of arrays."""

import re
from collections.abc import Callable
from pathlib import Path
from zipfile import ZipFile

import numpy as np

from solvers.errors import InvalidInput
from worker.datasets.formats import (
    arrays,
    arrow_files,
    delimited,
    documents,
    images,
    libsvm,
    matlab,
    sheets,
)
from worker.datasets.programs import cbf, lp, lp_dialects, mps, mps_lines, sdpa
from worker.datasets.reading import Hints, Reading, refusal
from worker.datasets.stored import Description
from worker.datasets.unpack import decompressed, head, utf8
from worker.settings import Settings
from worker.store.bundle import writing
from worker.store.files import is_disk_full

Reader = Callable[[Path, Reading], None]

READERS: dict[str, Reader] = {
    "csv": delimited.read,
    "libsvm": libsvm.read,
    "mps": mps.read,
    "lp": lp.read,
    "cbf": cbf.read,
    "sdpa": sdpa.read,
    "mtx": arrays.read_matrix_market,
    "json": documents.read_json,
    "arff": documents.read_arff,
    "xlsx": sheets.read,
    "xls": sheets.read,
    "ods": sheets.read,
    "parquet": arrow_files.read_parquet,
    "feather": arrow_files.read_feather,
    "npy": arrays.read_npy,
    "npz": arrays.read_npz,
    "mat": matlab.read,
    "png": images.read,
    "jpeg": images.read,
    "gif": images.read_gif,
    "tiff": images.read_tiff,
}
_TEXT = ("csv", "json", "arff", "libsvm", "mps", "lp", "cbf", "sdpa", "mtx")
_MAGIC = {
    b"\x93NUMPY": "npy",
    b"MATLAB 5.0 MAT": "mat",
    b"MATLAB 7.3 MAT": "mat",
    b"\x89HDF": "mat",
    b"PAR1": "parquet",
    b"\x89PNG": "png",
    b"\xff\xd8\xff": "jpeg",
    b"GIF87a": "gif",
    b"GIF89a": "gif",
    b"II*\0": "tiff",
    b"MM\0*": "tiff",
    b"II+\0": "tiff",
    b"\xd0\xcf\x11\xe0": "xls",
    b"MM\0+": "tiff",
    b"ARROW1": "feather",
}
"""The first bytes of each binary format."""

_JSON_OPENING = re.compile(r'\s*(\{\s*"|\[\s*[\[{]|\[[-\d\s.,e]*\]\s*$|\[\s*"[^\n]*\]\s*\n\s*\[)')
"""An object, a list of lists or objects, a list of numbers alone, or a list on each line."""
_ARFF_OPENING = re.compile(r"\s*(%[^\n]*\s+)*@relation\s", re.IGNORECASE)
_MARKUP_OPENING = re.compile(
    r"\s*(<[?!]|<(html|table|svg|head|body)\b|<\w+[^>]*>\s*<|%PDF)", re.IGNORECASE
)
_OCTAVE_VARIABLE = re.compile(r"^# name: .*\n# type: ", re.MULTILINE)
_OCTAVE_HEADER_CHARACTERS = 1000
"""A judgement: Octave writes only a line of comment before its first variable."""


def read_file(upload: Path, target: Path, hints: Hints, limits: Settings) -> Description:
    """Writes the bundle and describes it. Scratch files go beside `upload`."""
    found = "the file"
    try:
        with writing(target) as bundle, np.errstate(all="ignore"):
            reading = Reading(bundle, hints, limits)
            path = decompressed(upload, reading)
            found = hints.format or _binary_format(path) or "csv"
            if found in _TEXT:
                path = utf8(path, reading)
                found = hints.format or _text_format(head(path).decode(errors="ignore"))
            READERS[found](path, reading)
            return reading.finish(found)
    except InvalidInput:
        raise
    except MemoryError:
        raise refusal("reading it takes more memory than ARADMM_MEMORY_LIMIT allows") from None
    except Exception as error:  # each library has its own errors for a damaged file
        if is_disk_full(error):
            raise
        without_folder = str(error).replace(str(upload.parent), "")
        escaped = ascii(without_folder)[1:-1]  # The slice drops the quotes that `ascii` adds.
        cause = escaped[:200]
        raise refusal(f"could not read {found}; it may be damaged or cut short ({cause})") from None


def _binary_format(path: Path) -> str | None:
    """The format that the file's first bytes show, or None if it may be text."""
    start = head(path, matlab.HEADER_BYTES)
    if not start:
        raise refusal("it is empty")
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        with ZipFile(path) as archive:
            names = archive.namelist()
        if names and all(name.endswith(".npy") for name in names):
            return "npz"
        if any(name.startswith("xl/") for name in names):
            return "xlsx"
        if "mimetype" in names:
            return "ods"
        raise refusal(f"it is a zip archive of {len(names)} files, such as {names[:3]}; upload one")
    if matlab.looks_like(start):
        return "mat"
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


def _text_format(text: str) -> str:
    """The format that the start of a text shows. Any that is not recognised is a table."""
    if text.lstrip().lower().startswith("%%matrixmarket"):
        return "mtx"
    if lp_dialects.looks_like(text):
        return "lp"
    if mps_lines.looks_like(text):
        return "mps"
    if cbf.looks_like(text):
        return "cbf"
    if sdpa.looks_like(text):
        return "sdpa"
    if _JSON_OPENING.match(text):
        return "json"
    if _ARFF_OPENING.match(text):
        return "arff"
    if _MARKUP_OPENING.match(text):
        raise refusal("it looks like HTML, XML or PDF; upload a table, or set `format` to csv")
    if _OCTAVE_VARIABLE.search(text[:_OCTAVE_HEADER_CHARACTERS]):
        raise refusal("it is in Octave's text format; write it with save -v7")
    return "libsvm" if libsvm.looks_like(text) else "csv"
