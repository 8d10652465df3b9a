"""TV denoising's `loop.update` in two passes over memory, with no temporary arrays."""

import numpy as np

from solvers.admm.splitting import State, Update
from solvers.linalg.kernels import In, In2, Out, in_pieces, kernel
from solvers.problems.imaging.grid import Grid
from solvers.types import Floats


def fused_update(grid: Grid, state: State, Au: Floats, weight: float, isotropic: bool) -> Update:
    (rows, width), tau, gamma = grid.shape, state.tau, state.gamma
    Bv, lam = (grid.buffers.empty(Au.size) for _ in range(2))
    halves = [half for x in (Au, state.Bv, state.lam, Bv, lam) for half in x.reshape(2, -1)]
    squares = in_pieces(
        lambda s: _pixels(tau, gamma, weight / tau, isotropic, *(half[s] for half in halves)),
        rows * width,
        2,
    )
    residual, u_size, v_size = np.sqrt(np.sum(squares, axis=0)).tolist()

    old, new, dual = (x.reshape(-1, width) for x in (state.Bv, Bv, lam))
    adjoints = in_pieces(
        lambda s: _adjoint_squares(old, new, dual, grid.height, grid.periodic, s.start, s.stop),
        rows,
        2 * width,
    )
    change, lam_size = np.sqrt(np.sum(adjoints, axis=0)).tolist()
    return Bv, lam, (residual, tau * change, max(u_size, v_size), lam_size)


@kernel
def _pixels(
    tau: float,
    gamma: float,
    threshold: float,
    isotropic: bool,
    Au_down: In,
    Au_across: In,
    old_Bv_down: In,
    old_Bv_across: In,
    old_lam_down: In,
    old_lam_across: In,
    Bv_down: Out,
    Bv_across: Out,
    lam_down: Out,
    lam_across: Out,
) -> tuple[float, float, float]:
    """Returns ‖r‖², ‖Au‖² and ‖Bv‖²."""
    rr, uu, vv, inverse = 0.0, 0.0, 0.0, 1 / tau
    for i in range(Au_down.size):
        down = inverse * old_lam_down[i] - gamma * Au_down[i] + (1 - gamma) * old_Bv_down[i]
        across = inverse * old_lam_across[i] - gamma * Au_across[i] + (1 - gamma) * old_Bv_across[i]
        if isotropic:
            share = min(threshold / (np.sqrt(down**2 + across**2) + 1e-300), 1.0)
            cut_down, cut_across = share * down, share * across
        else:
            cut_down = min(max(down, -threshold), threshold)
            cut_across = min(max(across, -threshold), threshold)
        down, across = down - cut_down, across - cut_across
        rr += (Au_down[i] + down) ** 2 + (Au_across[i] + across) ** 2
        uu += Au_down[i] ** 2 + Au_across[i] ** 2
        vv += down**2 + across**2
        Bv_down[i], Bv_across[i] = down, across
        lam_down[i], lam_across[i] = tau * cut_down, tau * cut_across
    return rr, uu, vv


@kernel
def _adjoint_squares(
    old: In2, new: In2, lam: In2, height: int, periodic: bool, start: int, stop: int
) -> tuple[float, float]:
    """‖∇ᵀ(new − old)‖² and ‖∇ᵀλ‖² over some rows. Each array has all rows down, then across."""
    rows, last, changes, lams = len(lam) // 2, lam.shape[1] - 1, 0.0, 0.0
    wraps = 1.0 if periodic else 0.0
    for i in range(start, stop):
        above, k = i - 1 if i % height else i - 1 + height, rows + i
        enters, leaves = 1.0 if i % height else wraps, 1.0 if (i + 1) % height else wraps
        for j in range(1, max(last, 1)):
            change = enters * (new[above, j] - old[above, j]) - leaves * (new[i, j] - old[i, j])
            changes += (change + (new[k, j - 1] - old[k, j - 1]) - (new[k, j] - old[k, j])) ** 2
            lams += (enters * lam[above, j] - leaves * lam[i, j] + lam[k, j - 1] - lam[k, j]) ** 2
        for j in range(0, last + 1, max(last, 1)):  # the two edges
            left, right = 1.0 if j else wraps, 1.0 if j < last else wraps
            change = enters * (new[above, j] - old[above, j]) - leaves * (new[i, j] - old[i, j])
            change += left * (new[k, j - 1] - old[k, j - 1]) - right * (new[k, j] - old[k, j])
            dual = enters * lam[above, j] - leaves * lam[i, j]
            changes += change**2
            lams += (dual + left * lam[k, j - 1] - right * lam[k, j]) ** 2
    return changes, lams
