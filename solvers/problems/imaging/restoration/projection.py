"""K as the parallel-beam projection, with the geometry of scikit-image's `radon`.

The picture turns about its pixel (height // 2, width // 2), which the middle detector sees. A ray
is sampled at steps of one pixel, and each sample is interpolated between four pixels.
"""

from functools import cached_property
from itertools import product
from math import ceil, hypot, prod

import numpy as np
from scipy import sparse

from solvers.problems.imaging.picture.layout import Layout
from solvers.problems.imaging.restoration.sampling import Sampling
from solvers.types import Floats, Mask, Sparse

_ENTRIES_PER_PIXEL = 2.3
"""An estimate for each view: a pixel is seen by two detectors, and at some angles by a third."""


class Projection(Sampling):
    """Its matrix is large, so it is only made once a job runs. Each slice of a volume, and each
    channel, is projected alike."""

    def __init__(self, layout: Layout, detectors: int, degrees: Floats) -> None:
        self._offsets = np.arange(detectors) - detectors // 2
        self._angles = np.deg2rad(degrees)
        pictures = prod(layout.shape) // prod(layout.sides[-2:])
        entries = int(_ENTRIES_PER_PIXEL * prod(layout.shape) * len(degrees))
        super().__init__(layout, pictures * detectors * len(degrees), entries)

    def crosses_the_picture(self) -> Mask:
        """For each detector and angle, whether its ray passes well within the picture's outline."""
        half_height, half_width = ((side - 1) // 2 for side in self.layout.sides[-2:])
        cosines, sines = np.abs(np.cos(self._angles)), np.abs(np.sin(self._angles))
        reach = half_width * cosines + half_height * sines
        return np.asarray(np.abs(self._offsets)[:, None] <= reach + 0.5)

    @cached_property
    def matrix(self) -> Sparse:
        by_angle = sparse.vstack([self._view(angle) for angle in self._angles], format="csr")
        # A sinogram has a row for each detector, and a column for each angle.
        order = np.arange(by_angle.shape[0]).reshape(len(self._angles), -1).T.ravel()
        matrix = by_angle[order]
        slices, channels = prod(self.layout.sides[:-2]), self.layout.channels
        if slices * channels == 1:
            return sparse.csr_array(matrix)
        each = sparse.csr_array(sparse.kron(sparse.eye_array(channels * slices), matrix))
        # The measurements have their channels last, and the pixels have them first.
        return each[np.arange(self.rows).reshape(channels, -1).T.ravel()]

    def _view(self, angle: float) -> sparse.csr_array:
        height, width = self.layout.sides[-2:]
        reach = ceil(hypot(height, width) / 2) + 1
        across, along = self._offsets[:, None], np.arange(-reach, reach + 1)
        columns = width // 2 + np.cos(angle) * across + np.sin(angle) * along
        rows = height // 2 - np.sin(angle) * across + np.cos(angle) * along
        detectors = np.broadcast_to(np.arange(len(across), dtype=np.int32)[:, None], rows.shape)

        view = sparse.csr_array((len(across), height * width))
        for down, right in product((0, 1), repeat=2):
            row, column = np.floor(rows) + down, np.floor(columns) + right
            shares = (1 - np.abs(rows - row)) * (1 - np.abs(columns - column))
            is_inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
            pixels = (row * width + column)[is_inside].astype(np.int32)
            view = view + sparse.csr_array(
                (shares[is_inside], (detectors[is_inside], pixels)), view.shape
            )
        return view
