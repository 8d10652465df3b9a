"""Read an LP or MPS file that a request holds as text.

These two formats declare no sizes, so reading one takes time and memory in proportion to its text.
It therefore needs no process of its own, as an upload does.
"""

import io
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

from solvers.errors import InvalidInput
from solvers.inputs.source import Source
from solvers.types import Json
from worker.datasets.programs import lp, lp_dialects, mps, mps_lines
from worker.datasets.reading import Hints, Reading
from worker.settings import Settings
from worker.store.bundle import BundleWriter


class InlineSource(Source):
    _last: tuple[str, Json] | None = None
    """The text that was last read, and its fields. A kept program asks for the same text again."""

    def inline_program(self, text: str) -> Json:
        if self._last is None or self._last[0] != text:
            self._last = text, _read(text)
        return self._last[1]


class _InMemory(Reading):
    def __init__(self) -> None:
        super().__init__(BundleWriter(io.BytesIO()), Hints(), _default_limits())
        self.arrays: Json = {}

    def add_array(self, name: str, array: Any) -> None:
        self.arrays[name] = array


@cache
def _default_limits() -> Settings:
    return Settings.model_construct()


def _read(text: str) -> Json:
    text = io.StringIO(text.removeprefix("\ufeff"), newline=None).read()  # Any line ends will do.
    is_mps = mps_lines.looks_like(text) and not lp_dialects.looks_like(text)
    reading = _InMemory()
    with tempfile.TemporaryDirectory() as folder:  # Windows cannot open a temporary file twice.
        path = Path(folder) / "model"
        path.write_bytes(text.encode())
        try:
            (mps if is_mps else lp).read(path, reading)
        except InvalidInput as error:
            raise InvalidInput("model.text", error.reason) from None
    fields = reading.manifest.program | reading.arrays
    fields["constant"] = float(fields["constant"])
    return fields | {"guesses": [guess.text for guess in reading.manifest.guesses]}
