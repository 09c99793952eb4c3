"""Lives that end by the first of two Weibull modes, and the algebra of fitted ones."""

import numpy as np
from scipy.integrate import quad

import wearout

MODES = ("seal", "wear")
SHAPES, SCALES = np.array([1.0, 3.0]), np.array([2000.0, 1000.0])


def lives(units=60, seed=1, stop=1000, load_effects=(0, 0)):
    random = np.random.default_rng(seed)
    load = np.linspace(-1, 1, units)
    by_mode = SCALES * np.exp(np.outer(load, load_effects)) * random.weibull(SHAPES, (units, 2))
    life = by_mode.min(axis=1)
    mode = np.where(life <= stop, np.array(MODES, object)[by_mode.argmin(axis=1)], None)
    return {"time": np.minimum(life, stop), "event": life <= stop, "mode": mode, "load": load}


def by_mode(table, family="weibull", **options):
    return wearout.fit(table, family, columns={"mode": "mode"}, **options)


def weibulls(model):
    """The fitted shapes and scales, each [modes]."""
    fits = model.summary.modes.values()
    return tuple(np.array([fit.parameters[name].estimate for fit in fits]) for name in ("shape", "scale"))


def incidence(shapes, scales, mode, time, age=0.0):
    """∫ h·S from `age` on, by SciPy's quadrature."""

    def density(at):
        survival = np.exp(((age / scales) ** shapes - (at / scales) ** shapes).sum())
        return shapes[mode] / scales[mode] * (at / scales[mode]) ** (shapes[mode] - 1) * survival

    return quad(density, age, age + time, epsabs=0, epsrel=1e-10, limit=200)[0]
