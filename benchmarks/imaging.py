"""TV beside proxTV and scikit-image, to the same objective; and peak memory."""

import subprocess
import sys

import numpy as np
from skimage import data
from skimage.restoration import denoise_tv_chambolle

from benchmarks.report import publish
from benchmarks.timing import briefly
from solvers import solve
from solvers.linalg import kernels

ACCURACY = 1e-4


def objective(x, image, weight, isotropic):
    steps = [np.diff(x, axis=a, append=x.take([-1], a)) for a in range(x.ndim)]
    variation = np.sqrt(sum(s**2 for s in steps)) if isotropic else sum(map(np.abs, steps))
    return np.sum((x - image) ** 2) / 2 + weight * variation.sum()


def noisy(clean, deviation):
    return clean + np.random.default_rng(0).normal(0, deviation, clean.shape)


def speed():
    import prox_tv  # which needs LAPACKE's headers to build

    signal = noisy(np.repeat(np.random.default_rng(1).normal(size=1000), 1000), 1)
    small, large = (noisy(np.tile(data.camera(), (k, k)), 20) for k in (1, 4))
    ball = noisy(100.0 * (np.linalg.norm(np.indices((128,) * 3) - 64, axis=0) < 40), 20)

    def planar(image, weight, effort):
        return prox_tv.tv1_2d(image, weight, n_threads=kernels.CORES, max_iters=effort)

    def chambolle(image, weight, effort):
        return denoise_tv_chambolle(image, weight, eps=0, max_num_iter=10 * effort)

    for label, image, weight, name, peer in [
        ("A signal of 1e6 samples", signal, 10, "proxTV", lambda y, w, _: prox_tv.tv1_1d(y, w)),
        ("Anisotropic, 512²", small, 12, "proxTV", planar),
        ("Anisotropic, 2048²", large, 12, "proxTV", planar),
        ("Isotropic, 128³", ball, 12, "scikit-image", chambolle),
    ]:
        cube = image.ndim == 3
        problem = {"type": "tv_denoising", "image": image, "weight": weight}
        problem |= {"isotropic": cube, "volume": cube}
        ours, result = briefly(lambda: solve(problem, tol=ACCURACY))  # noqa: B023
        goal = result.objective * (1 - result.gap) * (1 + ACCURACY)
        for effort in (6, 9, 13, 19, 28, 42, 63):
            theirs, x = briefly(lambda: peer(image, weight, effort))  # noqa: B023
            if (reached := objective(x, image, weight, cube) <= goal) or theirs > 5 * ours:
                break
        yield [label, f"{ours:.3f}", name, f"{'' if reached else 'over '}{theirs / ours:.2f}"]


def peak(case):
    """The peak resident memory of solving, with the data, as a multiple of the data."""

    def resident(field):
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(1024 * int(line.split()[1]) for line in status if line.startswith(field))

    solve({"type": "robust_pca", "matrix": noisy(np.ones((200, 300)), 1)}, max_iterations=2)
    before = resident("VmRSS")
    if case == "video":
        values = noisy(np.tile(data.camera()[:240, :320], (200, 1, 1)), 2)
        problem = {"type": "robust_pca", "matrix": values}
    else:
        values = noisy(np.tile(data.camera(), (4, 4)), 20)
        problem = {"type": "tv_denoising", "image": values, "isotropic": case == "isotropic"}
    solve(problem, max_iterations=16 if case == "video" else 85)
    print(f"{(resident('VmHWM') - before) / values.nbytes:.1f}")


def main():
    kernels.compile_all()
    if sys.argv[1:2] == ["--peak"]:
        return peak(sys.argv[2])
    publish("imaging", ["Case", "Ours, s", "Peer", "Peer's time ÷ ours"], list(speed()))
    cases = {
        "anisotropic": "Anisotropic TV, 2048²",
        "isotropic": "Isotropic TV, 2048²",
        "video": "Robust PCA, 200 frames of 240×320",
    }
    command = [sys.executable, "-m", "benchmarks.imaging", "--peak"]
    rows = [
        [label, subprocess.check_output([*command, case], text=True).strip()]
        for case, label in cases.items()
    ]
    publish("imaging-memory", ["Case", "Peak memory ÷ the data"], rows)


if __name__ == "__main__":
    main()
