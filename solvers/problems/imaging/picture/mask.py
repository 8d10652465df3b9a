"""A request's picture, with the pixels that its `mask` marks as unobserved."""

from typing import Any

import numpy as np

from solvers.errors import InvalidInput
from solvers.inputs.arrays import require_finite, to_dense
from solvers.inputs.source import Source
from solvers.types import Floats

_USUAL_SHARE = 0.5
"""A mask that marks more than this share of the picture may be meant the other way round. The share
is a judgement, and decides only a warning."""


def masked(image: Floats, stated: Any, source: Source, volume: bool) -> tuple[Floats, list[str]]:
    """A copy with NaN wherever the mask is nonzero, and any warning."""
    if stated is None or not image.size:
        return image, []
    mask = to_dense(source.numbers(stated, "mask"), "mask")
    require_finite(mask, "mask")
    is_marked = mask != 0
    # A scratch that is painted in any colour marks every channel.
    is_painted = "image_dataset" in source.details(stated) and "pages" not in source.details(stated)
    if is_painted and mask.ndim == 3:
        is_marked = is_marked.any(axis=-1)

    # One mask may serve every slice of a volume, and every channel.
    sides = image.shape[:3] if volume else image.shape[:2]
    if is_marked.shape == sides or (volume and is_marked.shape == sides[1:]):
        is_marked = is_marked.reshape(is_marked.shape + (1,) * (image.ndim - len(sides)))
    elif is_marked.shape != image.shape:
        raise InvalidInput("mask", f"has shape {mask.shape}, but `image` has {image.shape}")
    if is_marked.all():
        raise InvalidInput("mask", "is nonzero everywhere; it must be zero for the intact pixels")

    warnings = []
    if not is_marked.any():
        warnings.append(
            "The mask marks no pixel. Its values count, and its alpha channel does not."
        )
    if (share := is_marked.mean()) > _USUAL_SHARE:
        warnings.append(f"The mask marks {share:.0%} of the pixels. Nonzero means unobserved.")
    return np.where(is_marked, np.nan, image), warnings
