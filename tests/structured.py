"""Models with ages, traits and several sizes, and their kernels written out by hand."""

import numpy as np
from scipy import special, stats


def normal(mean, sd, **more):
    return {"family": "normal", "mean": mean, "sd": sd, **more}


RATES = {
    "survival": "logistic(-0.5 + 0.5 * size)",
    "growth": normal("1 + 0.7 * size", 0.6),
    "offspring": "exp(-2 + 0.3 * size)",
    "birth_size": normal("1 + 0.1 * size", 0.5),
}
SURVIVING = {"kind": "survival", "rate": "survival", "size": "growth"}
BREEDING = {"kind": "reproduction", "rate": "offspring", "size": "birth_size"}
PLAIN = {"life_cycle": [SURVIVING, BREEDING], "rates": RATES, "mesh": {"bounds": [-1, 7]}}
AGED = PLAIN | {
    "age": {"last": 3},
    "rates": RATES
    | {
        "survival": "logistic(-0.5 + 0.5 * size - 0.2 * age)",
        "growth": normal("1 + 0.7 * size - 0.1 * age", 0.6),
        "birth_size": normal("1 + 0.1 * parent_size + 0.05 * parent_age", 0.5),
    },
}


def with_trait(later, **rates):
    """`vigour` speeds growth and is partly inherited. `later` is a survivor's next one; None keeps it."""
    surviving = SURVIVING | ({"traits": {"vigour": "later"}} if later else {})
    rates = {"growth": normal("1 + 0.7 * size + 0.3 * vigour", 0.6), "inherited": normal("0.4 * vigour", 0.7)} | rates
    return PLAIN | {
        "traits": {"vigour": {"bounds": [-3, 3]}},
        "life_cycle": [surviving, BREEDING | {"traits": {"vigour": "inherited"}}],
        "rates": RATES | rates | ({"later": normal(later, 0.7)} if later else {}),
    }


def midpoints(lower, upper, points):
    width = (upper - lower) / points
    return lower + (np.arange(points) + 0.5) * width, width


def aged_by_hand(points):
    """P and F of `AGED`, block by block."""
    z, h = midpoints(-1, 7, points)
    survival, births = np.zeros((2, 4, points, 4, points))
    for age in range(4):
        grown = h * stats.norm.pdf(z[:, None], 1 + 0.7 * z - 0.1 * age, 0.6)
        survival[min(age + 1, 3), :, age] = grown * special.expit(-0.5 + 0.5 * z - 0.2 * age)
        births[0, :, age] = h * stats.norm.pdf(z[:, None], 1 + 0.1 * z + 0.05 * age, 0.5) * np.exp(-2 + 0.3 * z)
    return survival.reshape(4 * points, -1), births.reshape(4 * points, -1)


def trait_by_hand(points, later):
    """P and F of `with_trait`. `later` is the mean of the next vigour, from vigour, size and the next size."""
    (sizes, h), (vigours, k) = midpoints(-1, 7, points), midpoints(-3, 3, points)
    q1, z1, q, z = np.meshgrid(vigours, sizes, vigours, sizes, indexing="ij")
    changed = k * stats.norm.pdf(q1, later(q, z, z1), 0.7) if later else q1 == q
    survival = special.expit(-0.5 + 0.5 * z) * h * stats.norm.pdf(z1, 1 + 0.7 * z + 0.3 * q, 0.6) * changed
    births = np.exp(-2 + 0.3 * z) * h * stats.norm.pdf(z1, 1 + 0.1 * z, 0.5) * k * stats.norm.pdf(q1, 0.4 * q, 0.7)
    return survival.reshape(points**2, -1), births.reshape(points**2, -1)


def largest_eigenvalue(matrix):
    return np.linalg.eigvals(matrix).real.max()
