"""How often each interval holds the growth rate that it is about, where plots or years differ or safe sites limit.

    python benchmarks/claims.py [--scale 1] [--replicates 199] [--only WORD]

The censuses and the true values come from field.py, which shares no code with ipmfit. It takes about a quarter of an
hour on one core; `--scale` multiplies the number of censuses.
"""

import argparse
import os
import time
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import field
import numpy as np

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.messages import InputError
from ipmfit.pipeline.graph import job_names
from ipmfit.pipeline.job import Job
from ipmfit.pipeline.plan import plan_for
from ipmfit.pipeline.store import MemoryTables
from ipmfit.rates.fitting import fit_model
from ipmfit.rates.rows import CENSUS, Rows
from ipmfit.spec.loading import analysis_from_settings
from ipmfit.uncertainty.growth_rate import LambdaBootstrap
from ipmfit.uncertainty.intervals import Interval
from ipmfit.uncertainty.replicates import Solver
from ipmfit.uncertainty.resampling import BLOCK, Resampler, schemes_for

YEAR_EFFECTS = {"survival": {"fit": "survival ~ size + (1 | year)"}, "growth": {"fit": "size_next ~ size + (1 | year)"}}
STUDIED, OTHERS, FUTURE = "those studied", "others like them", "the future"


@dataclass(frozen=True)
class Setting:
    name: str
    censuses: int
    individuals: int  # in each plot, at the start
    plots: int = 1  # several differ
    years: int = 1
    plant: field.Plant = field.ITEROPAROUS
    safe_sites: bool = False
    year_effects: bool = False  # in the fitted model
    recruits: str = "independent"

    @cached_property
    def _stable(self):
        return self.plant.stable_sizes()

    @cached_property
    def _beyond_the_study(self):
        if self.year_effects:
            return field.stochastic_growth(self.plant, field.typical_effects(20_000))
        return field.mean_kernel_growth(self.plant, field.typical_effects(4_000))

    def simulated(self, random):
        """A census, and the true value for each quantity and claim."""
        count = self.plots * self.years
        effects = field.draw_effects(random, count) if count > 1 else field.MIDDLE[None]
        by_plot = effects.reshape(self.plots, self.years, -1)
        census = field.census(self.plant, self._stable, self.individuals, by_plot, random, self.safe_sites)
        if self.year_effects:
            names = ("stochastic_lambda_over_years", "stochastic_lambda")
            return census, {(name, FUTURE): self._beyond_the_study for name in names}
        numbers = census.groupby(["plot", "year"])["size"].count()
        truths = {("lambda", STUDIED): field.mean_kernel_growth(self.plant, effects, numbers)}
        if count > 1:
            wider = "lambda_over_plots" if self.plots > 1 else "lambda_over_years"
            truths |= {(name, OTHERS): self._beyond_the_study for name in (wider, "lambda")}
        return census, truths

    def intervals(self, census, replicates, seed):
        settings = {
            "life_cycle": "monocarpic" if self.plant.dies_on_flowering else "iteroparous",
            "bootstrap": {"replicates": replicates, "seed": seed, "recruits": self.recruits},
        }
        return stochastic_intervals(census, settings) if self.year_effects else lambda_intervals(census, settings)


def lambda_intervals(census, settings):
    """As a run makes them, without its audit and its diagnostics."""
    analysis = analysis_from_settings(settings | {"census": {}})
    spec = analysis.bootstrap
    rows = Rows(census.assign(recruit=census["recruit"] == 1, file="simulated", row=census.index))
    fit = fit_model(analysis, {CENSUS: rows}, library=False)
    mesh = study_mesh(fit.model, fit.estimate, analysis.mesh, every_rule=False)
    found = {}
    for scheme, replicates in schemes_for(analysis, fit.tables).items():
        resampler = Resampler(fit, scheme)
        blocks = enumerate(range(0, replicates, BLOCK))
        drawn = [resampler.block(spec.seed, "all", block, min(BLOCK, replicates - done))[0] for block, done in blocks]
        values = Solver.of(mesh, analysis.mesh).growth_rates(fit.model, np.vstack(drawn))[0]
        limits = LambdaBootstrap(fit, mesh.space, mesh.value, values, scheme, spec).interval()
        if scheme.unit == "id":
            found["lambda"] = limits
        else:
            found[f"lambda_over_{scheme.unit}s"] = limits.covering(found["lambda"])
    return found


def stochastic_intervals(census, settings):
    tables = MemoryTables()
    with TemporaryDirectory() as folder:
        census.to_parquet(file := f"{folder}/census.parquet")
        analysis = analysis_from_settings(settings | {"census": {"files": file}, "rates": YEAR_EFFECTS})
        plan = plan_for(analysis, Path("simulated"))
        for name in job_names(plan, "census", "fit", "mesh", "resample", "years"):
            Job(plan, Path(folder), name, tables).run()
    rows = tables["stages/years"].dropna(subset="lower")
    return {row.name: Interval(row.lower, row.upper) for row in rows.itertuples()}


SETTINGS = [
    Setting("20 plots that differ", 400, 40, plots=20),
    Setting("6 plots that differ", 400, 100, plots=6),
    Setting("6 years that differ", 400, 300, years=6),
    Setting("6 years that differ, fitted with `(1 \\| year)`", 150, 300, years=6, year_effects=True),
    Setting("Safe sites, iteroparous", 400, 500, safe_sites=True),
    Setting("Safe sites, monocarpic", 400, 500, plant=field.MONOCARPIC, safe_sites=True),
    Setting("Safe sites, monocarpic, linked", 200, 500, plant=field.MONOCARPIC, safe_sites=True, recruits="linked"),
]


def study(setting, censuses, replicates):
    """A census with no model or no interval counts as a miss."""
    held = Counter()
    missing = Counter()
    for seed in range(censuses):
        census, truths = setting.simulated(np.random.default_rng([setting.plots, setting.years, seed]))
        try:
            found = setting.intervals(census, replicates, seed)
        except InputError:
            found = {}
        for (name, claim), truth in truths.items():
            limits = found.get(name, Interval())
            held[name, claim] += bool(limits.lower <= truth <= limits.upper)
            missing[name, claim] += bool(np.isnan(limits.lower))
    for (name, claim), count in held.items():
        share = count / censuses
        error = 100 * np.sqrt(share * (1 - share) / censuses)
        yield [setting.name, censuses, f"`{name}`", claim, f"{share:.1%} ± {error:.1f}", missing[name, claim]]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scale", type=float, default=1)
    parser.add_argument("--replicates", type=int, default=199)
    parser.add_argument("--only", default="", help="the settings that have this in their names")
    options = parser.parse_args()
    print("| setting | censuses | interval of | taken to be about | holds the truth | no interval |")
    print("|---" * 6 + "|")
    for setting in (setting for setting in SETTINGS if options.only in setting.name):
        for cells in study(setting, max(1, round(options.scale * setting.censuses)), options.replicates):
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n{time.process_time() / 60:.1f} minutes of CPU time")


if __name__ == "__main__":
    main()
