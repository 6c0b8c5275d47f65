"""Life cycles whose analyses the tests check, and a cohort of simulated individuals to check them against."""

import numpy as np
from models import TUTORIAL, solved

from ipmfit.analysis.demography import Demography
from ipmfit.simulation.individuals import individuals_in
from ipmfit.simulation.step import step

WIDE = {"bounds": [0, 14]}
BANDED = WIDE | {"rule": "midpoint", "points": 330}  # just large enough to be stored by its band


def normal(mean, sd):
    return {"family": "normal", "mean": mean, "sd": sd}


ITEROPAROUS = {"rates": TUTORIAL}
# It has to survive the year to flower, and flowering kills it.
MONOCARPIC = {
    "life_cycle": [
        {"kind": "survival", "rate": "survival * (1 - flowering)", "size": "growth"},
        {"kind": "reproduction", "rate": "survival * flowering * seeds * establishment", "size": "recruit_size"},
    ],
    "rates": TUTORIAL | {"establishment": 2},
}
BANK_AND_CLONES = {
    "life_cycle": [
        {"name": "growth", "kind": "survival", "rate": "survival", "size": "growth"},
        {"name": "seedlings", "kind": "reproduction", "rate": "0.6 * flowering * seeds", "size": "recruit_size"},
        {"name": "burial", "kind": "reproduction", "to": "bank", "rate": "0.4 * flowering * seeds"},
        {"name": "waiting", "kind": "survival", "from": "bank", "to": "bank", "rate": "staying"},
        {"name": "emergence", "kind": "survival", "from": "bank", "rate": 0.2, "size": "recruit_size"},
        {"name": "clones", "kind": "reproduction", "rate": "0.01 * size", "size": "clone_size"},
    ],
    "rates": {name: rate for name, rate in TUTORIAL.items() if name != "establishment"}
    | {"staying": 0.5, "clone_size": normal("0.5 * size + 1", 0.6)},
}
LIFE_CYCLES = {"iteroparous": ITEROPAROUS, "monocarpic": MONOCARPIC, "bank and clones": BANK_AND_CLONES}


def demography(frame=None, **settings):
    found = solved(frame, **({"mesh": WIDE} if frame is None else {}) | settings)
    return Demography(found.model, found.study.estimate[None], found.study.space)


def cohort(own, count=60_000, seed=1):
    """Follows newborns until all are dead. Each yield: the age, who is alive, those individuals, and their step."""
    random, space = np.random.default_rng(seed), own.space
    alive = individuals_in(random.choice(space.states, count, p=own.newborns[0]), space)
    who, age = np.arange(count), 0
    while len(who):
        happened = step(own.model, own.parameters[0], alive, random, space.eviction, events=own.events)
        yield age, who, alive, happened
        who, alive, age = who[happened.survived], happened.afterwards[happened.survived], age + 1


def agrees(value, sample):
    """Within four standard errors of the sample's mean."""
    return abs(float(np.squeeze(value)) - np.mean(sample)) < 4 * np.std(sample) / np.sqrt(len(sample))
