"""The default weight on pictures that were compressed or demosaiced, and a sinogram's picture.

These photographs are not those on which most of the noise's settings were chosen. Words on the
command line pick among `denoising`, `deblurring` and `sinogram`.
"""

from itertools import product

import numpy as np
from skimage.restoration import denoise_tv_chambolle
from skimage.transform import iradon, radon

from benchmarks import data
from benchmarks.camera_cases import ENCODINGS, decibels, taken
from benchmarks.report import chosen, publish
from benchmarks.restoration_cases import box, gaussian, photograph, shake
from solvers import solve

PHOTOGRAPHS = ["rocket", "immunohistochemistry", "clock", "page", "retina", "hubble_deep_field"]
BLURS = {"Gaussian": gaussian(1.5), "box": box(5), "shake": shake(13)}
SIDE = 192
HEADER = ["Picture", "Inputs", "Mean loss, dB", "Worst loss, dB", "Least gain, dB"]


def scores(problem, clean):
    """Those of the chosen weight, and of the best one that steps of √2 lead to from it."""
    own = solve(problem, tol=1e-3)
    found = [decibels(own.solution["image"], clean)]
    for factor in (2**0.5, 2**-0.5):
        result, last = own, found[0]
        for _ in range(20):
            weight = factor * result.details["weight"]
            result = solve(problem | {"weight": weight}, tol=1e-3, warm_start=result)
            found.append(decibels(result.solution["image"], clean))
            if found[-1] < last:
                break
            last = found[-1]
    return found[0], max(found)


def row(encoding, outcomes):
    """Each outcome is a case's name, with the input's score, the chosen one and the best one."""
    losses = {name: best - own for name, _, own, best in outcomes}
    gains = {name: own - before for name, before, own, _ in outcomes}
    for name in losses:
        if losses[name] > 1 or gains[name] < 0:
            data.note(f"{encoding}, {name}: loses {losses[name]:.2f}, gains {gains[name]:.2f}")
    figures = np.mean([*losses.values()]), max(losses.values()), min(gains.values())
    return [encoding, len(outcomes), *(f"{one:.2f}" for one in figures)]


def denoising():
    rows = []
    for encoding in ENCODINGS:
        outcomes, leads = [], []
        for name, noise in product(PHOTOGRAPHS, (5, 15)):
            clean, image = taken(name, encoding, noise, side=SIDE)
            own, best = scores({"type": "tv_denoising", "image": image}, clean)
            outcomes.append((f"{name}, noise {noise}", decibels(image, clean), own, best))
            peer = denoise_tv_chambolle(image / 255, channel_axis=-1 if image.ndim == 3 else None)
            leads.append(own - decibels(255 * peer, clean))
        rows.append([*row(encoding, outcomes), f"{np.mean(leads):.1f}"])
    publish("cameras denoising", [*HEADER, "Over scikit-image, dB"], rows)


def deblurring():
    rows = []
    for encoding in ENCODINGS:
        outcomes = []
        for name, blur, noise in product(PHOTOGRAPHS, BLURS, (1, 4)):
            clean, image = taken(name, encoding, noise, BLURS[blur], SIDE)
            own, best = scores(
                {"type": "tv_restoration", "image": image, "psf": BLURS[blur]}, clean
            )
            outcomes.append((f"{name}, {blur}, noise {noise}", decibels(image, clean), own, best))
        rows.append(row(encoding, outcomes))
    publish("cameras deblurring", HEADER, rows)


def sinogram():
    rows, angles = [], np.linspace(0, 180, 30, endpoint=False)
    for name, noise in product(("shepp_logan_phantom", "camera"), (0, 0.01)):
        clean, circle = 255 * photograph(name, 128), name != "camera"
        measured = radon(clean, angles, circle=circle)
        measured += noise * measured.max() * np.random.default_rng(0).normal(size=measured.shape)
        problem = {"type": "tv_restoration", "image": measured, "angles": angles}
        result = solve(problem | {"shape": [128, 128]}, tol=1e-4)
        pictures = iradon(measured, angles, 128, circle=circle), result.solution["image"]
        figures = [f"{decibels(one, clean):.1f}" for one in pictures]
        rows.append([name, f"{noise:.0%}", *figures, f"{result.solve_seconds:.1f}"])
    header = ["Picture", "Noise", "Filtered back-projection, dB", "Ours, dB", "Seconds"]
    publish("cameras sinogram", header, rows)


if __name__ == "__main__":
    for part in (sinogram, denoising, deblurring):
        if chosen(part.__name__):
            part()
