"""TV restoration by SCICO and PyProximal, each with two step sizes to tune.

A peer takes a problem and returns `run(a, b, iterations, watch)`. That calls any `watch` with the
picture after every tenth iteration, and `watch` may stop it by raising.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pylops
import pyproximal
from jax.experimental.sparse import BCSR
from scico import functional, linop
from scico.optimize import PDHG, admm
from scipy import fft, signal
from scipy.sparse.linalg import svds

jax.config.update("jax_enable_x64", True)


def shape_of(problem):
    if "operator" in problem:
        return tuple(problem["shape"])
    return tuple(np.add(problem["image"].shape, problem["psf"].shape) - 1)


def _loss_prox(xp, loss, y, z, step):
    if loss == "poisson":
        return (z - step + xp.sqrt((z - step) ** 2 + 4 * step * y)) / 2
    return z + (xp.clip(y - z, -step, step) if loss == "absolute" else (y - z) * step / (1 + step))


def _functional(proximal_map):
    class Given(functional.Functional):
        has_eval, has_prox = False, True
        compiled = staticmethod(jax.jit(proximal_map))

        def prox(self, v, lam=1.0, **_):
            return self.compiled(v, lam)

    return Given()


def _limits(problem):
    return problem.get("lower", -np.inf), problem.get("upper", np.inf)


def _stepped(solver, iterations, watch, picture=np.asarray):
    for k in range(1, iterations + 1):
        solver.step()
        if watch and not k % 10:
            watch(picture(solver.x))
    jax.block_until_ready(solver.x)


def scico(problem):
    return (_scico_pdhg if "operator" in problem else _scico_admm)(problem)


def _scico_admm(problem):
    """Its fastest way with a blur: ADMM with FFTs, in which what wraps around has no cost."""
    (rows, columns), psf, loss = shape_of(problem), problem["psf"], problem.get("loss", "squared")
    torus = tuple(fft.next_fast_len(side, real=True) for side in (rows, columns))
    y, real = np.full(torus, np.nan), np.zeros((2, *torus))
    y[psf.shape[0] - 1 : rows, psf.shape[1] - 1 : columns] = problem["image"]
    real[0, : rows - 1, :columns] = real[1, :rows, : columns - 1] = 1
    margins = [
        ((n - 1) // 2, wide - m - (n - 1) // 2)
        for n, wide, m in zip(psf.shape, torus, problem["image"].shape, strict=True)
    ]
    start, like = (
        jnp.asarray(np.pad(problem["image"], margins, "edge")),
        {"input_dtype": np.float64},
    )

    def shrunk(v, step):
        lengths = jnp.sqrt(jnp.sum((v * real) ** 2, axis=0)) + 1e-300
        return v - v * real * jnp.minimum(step * problem["weight"] / lengths, 1)

    terms = [
        _functional(lambda z, t: jnp.where(np.isnan(y), z, _loss_prox(jnp, loss, y, z, t))),
        _functional(shrunk),
        _functional(lambda x, _: jnp.clip(x, *_limits(problem))),
    ]
    maps = [
        linop.CircularConvolve(jnp.asarray(psf), torus, **like),
        linop.FiniteDifference(torus, circular=True, **like),
        linop.Identity(torus, **like),
    ]
    count = 3 if "lower" in problem else 2

    def run(a, b, iterations, watch):
        tau = 20 * b * problem["weight"] / problem["image"].std()
        penalties, system = [10 * a * tau, tau, tau][:count], admm.CircularConvolveSolver()
        solver = admm.ADMM(None, terms[:count], maps[:count], penalties, 1.8, start, system)
        _stepped(solver, iterations, watch, lambda x: np.asarray(x)[:rows, :columns])

    return run


def _steps(problem, gain, a, b):
    """For a primal-dual method: the gradient's scale, and the two steps."""
    scale, size = 0.3 * b * gain, problem["image"].std() / gain
    norm = np.sqrt(gain**2 + 8 * scale**2)
    balance = 0.03 * a * size * scale / problem["weight"]
    return scale, 0.99 * balance / norm, 0.99 / balance / norm


def _gain(problem):
    return svds(problem["operator"], 1)[1][0] if "operator" in problem else 1.0


def _scico_pdhg(problem):
    shape, y, gain = shape_of(problem), jnp.asarray(problem["image"]), _gain(problem)
    K, transposed = (
        BCSR.from_scipy_sparse(M.tocsr()) for M in (problem["operator"], problem["operator"].T)
    )
    like = {"input_dtype": np.float64}
    measure = linop.LinearOperator(
        shape,
        y.shape,
        lambda x: K @ x.ravel(),
        lambda p: (transposed @ p).reshape(shape),
        jit=True,
        **like,
    )
    fit = _functional(lambda z, step: _loss_prox(jnp, problem.get("loss"), y, z, step))
    bounds = _functional(lambda x, _: jnp.clip(x, *_limits(problem)))
    gradient = linop.FiniteDifference(shape, append=0, **like)

    def run(a, b, iterations, watch):
        scale, tau, sigma = _steps(problem, gain, a, b)
        terms = functional.SeparableFunctional(
            [fit, problem["weight"] / scale * functional.L21Norm()]
        )
        maps = linop.VerticalStack([measure, scale * gradient])
        _stepped(PDHG(bounds, terms, maps, tau, sigma, x0=jnp.zeros(shape)), iterations, watch)

    return run


def pyproximal_primal_dual(problem):
    shape, y, gain = shape_of(problem), problem["image"].ravel(), _gain(problem)
    if "operator" in problem:
        K, start = pylops.MatrixMult(problem["operator"]), np.zeros(shape)
    else:
        psf, measured = problem["psf"], problem["image"].shape
        start = np.pad(problem["image"], [((n - 1) // 2, n // 2) for n in psf.shape], "edge")
        K = pylops.FunctionOperator(
            lambda x: signal.fftconvolve(x.reshape(shape), psf, "valid").ravel(),
            lambda p: signal.fftconvolve(p.reshape(measured), psf[::-1, ::-1]).ravel(),
            y.size,
            start.size,
        )

    class Fit(pyproximal.ProxOperator):
        def __call__(self, _):
            return 0.0

        def prox(self, z, step):
            return _loss_prox(np, problem.get("loss"), y, z, step)

    def run(a, b, iterations, watch):
        scale, tau, mu = _steps(problem, gain, a, b)
        maps = pylops.VStack([K, scale * pylops.Gradient(shape, kind="forward", edge=False)])
        variation = pyproximal.L21(2, problem["weight"] / scale)
        terms, seen = pyproximal.VStack([Fit(), variation], nn=[y.size, 2 * start.size]), [0]

        def callback(x):
            seen[0] += 1
            if watch and not seen[0] % 10:
                watch(x.reshape(shape))

        pyproximal.optimization.primaldual.PrimalDual(
            pyproximal.Box(*_limits(problem)),
            terms,
            maps,
            start.ravel(),
            tau,
            mu,
            niter=iterations,
            callback=callback,
        )

    return run
