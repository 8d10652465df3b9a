"""The barrier of one exponential or power cone, for kernels to call.

Each is F(s) = −log ψ(s) − Σ cᵢ log sᵢ, on three entries (x, y, z).

| Cone        | `power` | ψ                  | c                 |
|-------------|---------|--------------------|-------------------|
| Exponential | 0       | y·log(z/y) − x     | 0, 1, 1           |
| Power       | a       | (xᵃy¹⁻ᵃ)² − z²     | 1 − a, a, 0       |

The shadow of s is −∇F(s). That of a dual point z is the s whose shadow z is.
"""

from math import exp, expm1, log, log1p

from solvers.linalg.kernels import inlined

Triple = tuple[float, float, float]


@inlined
def dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def mixed(p: float, a: Triple, q: float, b: Triple) -> Triple:
    """pa + qb."""
    return p * a[0] + q * b[0], p * a[1] + q * b[1], p * a[2] + q * b[2]


@inlined
def _mean(power: float, x: float, y: float) -> float:
    return exp(power * log(x) + (1 - power) * log(y))


@inlined
def logs(power: float, s: Triple) -> Triple:
    """cᵢ/sᵢ."""
    return ((1 - power) / s[0], power / s[1], 0.0) if power else (0.0, 1 / s[1], 1 / s[2])


@inlined
def logs_curvature(power: float, s: Triple) -> Triple:
    """cᵢ/sᵢ²."""
    a, b, c = logs(power, s)
    return a / s[0] if a else 0.0, b / s[1], c / s[2] if c else 0.0


@inlined
def psi(power: float, s: Triple) -> tuple[float, Triple]:
    """With its gradient."""
    x, y, z = s
    if not power:
        ratio = log(z / y)
        return y * ratio - x, (-1.0, ratio - 1, y / z)
    mean = _mean(power, x, y)
    return (mean - z) * (mean + z), (2 * power * mean**2 / x, 2 * (1 - power) * mean**2 / y, -2 * z)


@inlined
def psi_curvature(power: float, s: Triple, gradient: Triple, v: Triple) -> Triple:
    """∇²ψ·v."""
    x, y, z = s
    if not power:
        return 0.0, v[2] / z - v[1] / y, (v[1] - y * v[2] / z) / z
    along = 2 * (power * v[0] / x + (1 - power) * v[1] / y)
    return gradient[0] * (along - v[0] / x), gradient[1] * (along - v[1] / y), -2 * v[2]


@inlined
def _psi_third(power: float, s: Triple, gradient: Triple, u: Triple, v: Triple) -> Triple:
    x, y, z = s
    if not power:
        last = u[2] * v[2] / z**2
        return 0.0, u[1] * v[1] / y**2 - last, 2 * y * last / z - (u[1] * v[2] + u[2] * v[1]) / z**2
    a, b, c, d = u[0] / x, u[1] / y, v[0] / x, v[1] / y
    on_u, on_v = 2 * (power * a + (1 - power) * b), 2 * (power * c + (1 - power) * d)
    on_both = 2 * (power * a * c + (1 - power) * b * d)
    first = (on_u - a) * (on_v - c) - on_both + a * c
    return gradient[0] * first, gradient[1] * ((on_u - b) * (on_v - d) - on_both + b * d), 0.0


@inlined
def third(power: float, s: Triple, u: Triple, v: Triple) -> Triple:
    """∇³F[u, v]."""
    value, gradient = psi(power, s)
    Hu, Hv = psi_curvature(power, s, gradient, u), psi_curvature(power, s, gradient, v)
    on_u, on_v, bent = dot(gradient, u) / value, dot(gradient, v) / value, logs_curvature(power, s)
    along = dot(u, Hv) / value - 2 * on_u * on_v
    total = mixed(along, gradient, -1.0, _psi_third(power, s, gradient, u, v))
    total = mixed(1.0, total, 1.0, mixed(on_v, Hu, on_u, Hv))
    own = (
        bent[0] * u[0] * v[0] / s[0] if power else 0.0,
        bent[1] * u[1] * v[1] / s[1],
        0.0 if power else bent[2] * u[2] * v[2] / s[2],
    )
    return mixed(1 / value, total, -2.0, own)


@inlined
def shadow(power: float, s: Triple) -> Triple:
    value, gradient = psi(power, s)
    return mixed(1 / value, gradient, 1.0, logs(power, s))


@inlined
def _margin(z: Triple) -> float:
    """Positive inside the dual of the exponential cone."""
    return 1 - z[1] / z[0] - log(-z[0] / z[2])


@inlined
def dual_shadow(power: float, z: Triple) -> Triple:
    """Each cone has one equation in one unknown, to whose root Newton's method rises from below."""
    if not power:
        margin = _margin(z)
        excess = margin / 2
        for _ in range(30):
            change = (margin - excess - log1p(excess)) * (1 + excess) / (2 + excess)
            excess += change
            if not change > 1e-8 * excess:
                break
        y = -1 / (z[0] * excess)
        last = (1 - z[0] * y) / z[2]
        return y * log(last / y) + 1 / z[0], y, last
    a, b, last = power, 1 - power, z[2] or 1e-100
    margin = 2 * log(_mean(a, z[0] / a, z[1] / b) / abs(last))
    first, second, t = (1 + a) / (2 * a), (1 + b) / (2 * b), 1 / expm1(min(margin, 500.0))
    for _ in range(30):  # in log t, for t = z²/ψ at the shadow
        value = margin + log1p(1 / t) - 2 * (a * log1p(first / t) + b * log1p(second / t))
        rate = 2 * (a * first / (first + t) + b * second / (second + t)) - 1 / (1 + t)
        t *= exp(-value / rate)
        if not abs(value / rate) > 1e-8:
            break
    return 2 * a * (first + t) / z[0], 2 * b * (second + t) / z[1], -2 * t / last


@inlined
def are_inside(power: float, s: Triple, z: Triple) -> bool:
    """s in the cone, and z in its dual."""
    if not power:
        signs = s[1] > 0 and s[2] > 0 and z[0] < 0 and z[2] > 0
        return signs and s[1] * log(s[2] / s[1]) > s[0] and _margin(z) > 0
    signs = s[0] > 0 and s[1] > 0 and z[0] > 0 and z[1] > 0
    inside = signs and _mean(power, s[0], s[1]) > abs(s[2])
    return inside and _mean(power, z[0] / power, z[1] / (1 - power)) > abs(z[2])
