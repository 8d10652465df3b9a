"""Plug-and-play reconstruction from part of a picture's Fourier transform, as in MRI."""

import numpy as np
from scipy import fft

import aradmm


def denoise(image, threshold):
    """Shrinks the cosine transforms of 8×8 blocks, and averages over eight placings of them."""
    total = np.zeros(image.shape)
    for shift in np.outer(range(8), [1, 3]):
        blocks = np.roll(image, shift, (0, 1)).reshape(len(image) // 8, 8, -1, 8)
        cosines = fft.dctn(blocks, axes=(1, 3), norm="ortho")
        noise = fft.idctn(cosines.clip(-threshold, threshold), axes=(1, 3), norm="ortho")
        total += image - np.roll(noise.reshape(image.shape), -shift, (0, 1))
    return total / 8


def reconstruction(samples, is_measured, strength):
    def solve_u(target, tau):
        spectrum = is_measured * samples + tau * fft.fft2(target, norm="ortho")
        return fft.ifft2(spectrum / (is_measured + tau), norm="ortho").real

    def solve_v(target, tau):
        return denoise(target, strength / tau)  # It must weaken as τ grows, as a prox does.

    return aradmm.Splitting(solve_u, solve_v, np.zeros(samples.shape))


if __name__ == "__main__":
    radius = np.hypot(*np.mgrid[-32:32, -32:32])
    truth = (radius < 24) - 0.5 * (radius < 12)
    is_measured = (np.abs(fft.fftfreq(64, 1 / 64))[:, None] < 6) | (np.arange(64)[:, None] % 4 == 0)
    samples = is_measured * fft.fft2(truth, norm="ortho")
    result = aradmm.solve(reconstruction(samples, is_measured, strength=0.005))
    print(result.status, f"with an RMS error of {np.std(result.solution['v'] - truth):.3f}")
