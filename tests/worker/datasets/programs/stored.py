"""Read a program's file in this process, into a form that does not depend on its order."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from solvers import InvalidInput
from worker.datasets.features.matrices import program_fields
from worker.datasets.formats.dispatch import read_file
from worker.datasets.reading import Hints
from worker.datasets.stored import Dataset
from worker.settings import Settings

SETTINGS = Settings()


class Read(NamedTuple):
    maximise: bool
    constant: float
    costs: dict
    curvature: dict
    """The nonzero entries of P, by their pairs of names."""
    rows: list
    """Each is its lower bound, its coefficients by name, and its upper bound."""
    bounds: dict
    row_names: list
    warnings: list
    integers: str | None


def read(text):
    with tempfile.TemporaryDirectory() as folder:
        upload, target = Path(folder, "upload"), Path(folder, "bundle")
        upload.write_bytes(text.encode())
        assert read_file(upload, target, Hints(), SETTINGS).kind == "program"
        dataset = Dataset(target, "id")
        fields = program_fields(dataset)
        names = fields["variable_names"]

        def by_name(vector):
            return {names[j]: float(vector[j]) for j in np.flatnonzero(vector)}

        P = fields["P"].toarray() if "P" in fields else np.zeros((0, 0))
        coefficients = map(by_name, fields["A"].toarray())
        rows = zip(fields["lower"].tolist(), coefficients, fields["upper"].tolist(), strict=True)
        bounds = zip(fields["x_lower"].tolist(), fields["x_upper"].tolist(), strict=True)
        return Read(
            fields["maximise"],
            fields["constant"],
            by_name(fields["q"]),
            {(names[i], names[j]): float(P[i, j]) for i, j in np.argwhere(P)},
            list(rows),
            dict(zip(names, bounds, strict=True)),
            fields["row_names"],
            [guess.text for guess in dataset.manifest.guesses],
            fields.get("integers"),
        )


def refusal(text):
    with pytest.raises(InvalidInput) as caught:
        read(text)
    return caught.value.reason
