"""TV restoration: its speed beside tuned peers, the weight that it chooses, and a large picture.

Words on the command line pick among `speed`, `weight` and `large`.
"""

import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import signal
from scipy.special import kl_div

from benchmarks import data
from benchmarks.million import watched
from benchmarks.report import chosen, publish, publish_speed
from benchmarks.restoration_cases import (
    blurred,
    box,
    coarser,
    gaussian,
    photograph,
    sampled,
    scanner,
    shake,
)
from benchmarks.timing import fastest_run, timed
from solvers import solve
from tests.harness import Service

ACCURACY, MOST_ITERATIONS, UNIT = 1e-4, 2000, {"lower": 0, "upper": 1}
CASES = {
    "128², a 9×9 box": lambda: blurred(
        photograph("camera", 128), box(9), 0.01, weight=1e-3, **UNIT
    ),
    "256², a Gaussian, no bounds": lambda: blurred(
        photograph("astronaut", 256), gaussian(2), 0.02, weight=3e-3
    ),
    "128², a 15×15 shake": lambda: blurred(
        photograph("camera", 128), shake(15), 0.003, weight=2e-4, **UNIT
    ),
    "128², impulses": lambda: blurred(
        photograph("coins", 128), gaussian(1.5), 0.2, weight=0.05, loss="absolute", **UNIT
    ),
    "128², counts": lambda: blurred(
        200 * photograph("hubble_deep_field", 128),
        gaussian(1.5),
        weight=0.02,
        loss="poisson",
        lower=0,
    ),
    "128², tomography from 30 views": lambda: sampled(
        photograph("shepp_logan_phantom", 128), scanner(128, 30), 0.2, weight=0.5, **UNIT
    ),
    "192², from half the resolution": lambda: sampled(
        photograph("chelsea", 192), coarser(192, 2), 0.01, weight=3e-3, **UNIT
    ),
}


def objective(problem, x):
    """Less the loss of a perfect fit, so that counts are held to the same accuracy."""
    x, y = np.clip(x, problem.get("lower"), problem.get("upper")), problem["image"]
    z = (
        problem["operator"] @ x.ravel()
        if "operator" in problem
        else signal.fftconvolve(x, problem["psf"], "valid")
    )
    losses = {"poisson": lambda: kl_div(y, np.maximum(z, 0)), "absolute": lambda: np.abs(z - y)}
    loss = losses.get(problem.get("loss"), lambda: (z - y) ** 2 / 2)()
    gradient = np.diff(x, axis=0, append=x[-1:]), np.diff(x, axis=1, append=x[:, -1:])
    return loss.sum() + problem["weight"] * np.hypot(*gradient).sum()


def tuned(run, problem, goal):
    """By a pattern search: the steps that reach the goal soonest, and their iterations."""

    def trial(steps, limit):
        values = []

        def watch(x):
            values.append(objective(problem, x))
            if values[-1] <= goal:
                raise StopIteration

        with suppress(StopIteration):
            run(*np.exp2(steps), limit, watch)
        return 10 * len(values) if values[-1] <= goal else np.inf, np.nan_to_num(
            values[-1], nan=np.inf
        )

    steps, best = np.zeros(2), trial(np.zeros(2), limit := 300)
    for stride in (2, 1, 0.5):
        moved = True
        while moved:
            moved = False
            for move in stride * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
                if (found := trial(steps + move, min(best[0], limit))) < best:
                    steps, best, moved = steps + move, found, True
    return np.exp2(steps), best[0] if best[0] < np.inf else trial(steps, MOST_ITERATIONS)[0]


def our_seconds(problem, excess):
    """To come within the accuracy, and to have certified it."""
    seconds, result = timed(partial(solve, problem, tol=ACCURACY))
    goal = result.objective - objective(problem, result.solution["full"]) + excess
    row = np.flatnonzero(np.array(result.trace["objective"], float) <= goal)[0]
    return seconds - result.solve_seconds + result.trace["seconds"][row], seconds


def speed():
    from benchmarks import restoration_peers as peers

    rows, ratios = [], []
    for name, pose in CASES.items():
        problem = pose()
        goal = (1 + ACCURACY) * objective(problem, solve(problem).solution["full"])
        reached, certified = np.min([our_seconds(problem, goal) for _ in range(5)], axis=0)
        theirs = []
        for peer in (peers.scico, peers.pyproximal_primal_dual):
            steps, count = tuned(run := peer(problem), problem, goal)
            theirs.append(
                fastest_run(partial(run, *steps, count, None)) if count < np.inf else np.inf
            )
            data.note(f"{name}: {peer.__name__} takes {count} iterations at {steps}")
        ratios.append(min(theirs) / reached)
        times = [f"{one:.2g}" if one < np.inf else "not reached" for one in (reached, *theirs)]
        rows.append([name, *times, f"{ratios[-1]:.1f}", f"{certified / reached:.1f}"])
    publish_speed("Deblurring and tomography", ["SCICO", "PyProximal"], ratios)
    header = ["Ours, s", "SCICO, s", "PyProximal, s", "The better ÷ ours", "Certified ÷ reached"]
    publish("restoration", ["Input", *header], rows)


def decibels(result, clean):
    x = result.solution["image"]
    top, left = (np.subtract(clean.shape, x.shape) // 2).tolist()
    return -10 * np.log10(
        np.mean((x - clean[top : top + x.shape[0], left : left + x.shape[1]]) ** 2)
    )


def weight():
    rows = []
    for blur, psf in {"Gaussian": gaussian(2), "9×9 box": box(9), "15×15 shake": shake(15)}.items():
        misses = {}
        for name in ("camera", "moon", "coins", "astronaut", "brick", "text"):
            for noise in (0.003, 0.03):
                problem = blurred(clean := photograph(name, 320), psf, noise)
                own = solve(problem, tol=1e-3)
                weights = (
                    own.details["weight"] * 2 ** np.array([-2, -1, -0.5, 0.5, 1, 2])
                ).tolist()
                others = [solve(problem | {"weight": one}, tol=1e-3) for one in weights]
                scores = [decibels(one, clean) for one in (own, *others)]
                misses[f"{name}, noise {noise}"] = max(scores) - scores[0]
        worst = max(misses, key=misses.get)
        mean = np.mean(list(misses.values()))
        rows.append([blur, len(misses), f"{mean:.2f}", f"{misses[worst]:.2f} ({worst})"])
    publish("restoration weight", ["Blur", "Inputs", "Mean loss, dB", "Worst, dB"], rows)


def large(folder):
    clean = 255 * photograph("astronaut", 2048 + 18)
    image = np.clip(blurred(clean, gaussian(3), 2)["image"], 0, 255).round().astype(np.uint8)
    Image.fromarray(image).save(folder / "blurred.png")
    problem = {"type": "tv_restoration", "image": folder / "blurred.png", "psf": {"gaussian": 3}}
    with Service(folder / "data", workers=1) as service:
        seconds, result, peak = watched(service, problem | {"lower": 0, "upper": 255}, tol=ACCURACY)
        (folder / "restored.png").write_bytes(result.job.download("image.png"))
    assert result.status == "converged"
    row = ["2048²", f"{seconds:.0f}", result.iterations, f"{peak / 8 / image.size:.1f}"]
    publish(
        "restoration large",
        ["Picture", "In all, s", "Iterations", "The server's growth ÷ picture"],
        [row],
    )


if __name__ == "__main__":
    if chosen("large"):
        with tempfile.TemporaryDirectory() as temporary:
            large(Path(temporary))
    for part in (weight, speed):
        if chosen(part.__name__):
            part()
