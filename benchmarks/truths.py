"""Censuses simulated from the models in data/, for the studies of coverage and of false alarms."""

from pathlib import Path

import numpy as np

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.pipeline.plan import load_plan
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import Rows
from ipmfit.simulation.census import simulate_transitions
from ipmfit.spec.loading import analysis_from_settings


class Truth:
    """`rates` replace some of the true model's. `analysis` fits the default model to its censuses."""

    def __init__(self, plant, **rates):
        settings = load_plan(Path(__file__).parents[1] / "data" / f"{plant}-truth.yaml").analysis.model_dump()
        given = analysis_from_settings(
            {"life_cycle": plant, "rates": settings["rates"] | rates, "mesh": settings["mesh"]}
        )
        self.model = fit_model(given, {}).model.within(given.mesh.bounds)
        study = study_mesh(self.model, np.zeros(0), given.mesh, every_rule=False)
        self.space, self.value = study.space, study.value
        self.analysis = analysis_from_settings({"census": {}, "life_cycle": plant})

    def census(self, individuals, years, seed):
        random = np.random.default_rng([individuals, years, seed])
        frame = simulate_transitions(self.model, [np.zeros(0)] * years, self.space, individuals, random)
        return Rows(frame.assign(recruit=frame["recruit"] == 1, file="simulated", row=frame.index))
