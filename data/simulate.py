"""Draws the example censuses again: `python data/simulate.py`. None of them is real."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from ipmfit.diagnostics.convergence import study_mesh
from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan, write_census
from ipmfit.rates.fitting import fit_model
from ipmfit.simulation.census import as_sightings, simulate_transitions
from ipmfit.spec.loading import analysis_from_settings

HERE = Path(__file__).parent
SITES = {"grazed": -0.35, "mown": 0.0, "fenced": 0.2}  # added to the logit of survival


def sites_and_years():
    """The iteroparous plant at three sites, through eight years whose weather they share."""
    settings = load_plan(HERE / "iteroparous-truth.yaml").analysis.model_dump(exclude_unset=True)
    settings["parameters"] = {"survival_shift": 0, "growth_shift": 0}
    settings["rates"]["survival"] = "logistic(-0.6 + survival_shift + 0.6 * size)"
    settings["rates"]["growth"]["mean"] += " + growth_shift"
    analysis = analysis_from_settings(settings)
    model = fit_model(analysis, {}).model.within(analysis.mesh.bounds)
    mesh = study_mesh(model, np.zeros(2), analysis.mesh).mesh
    random = np.random.default_rng(1)
    weather = random.normal(0, [0.4, 0.15], (8, 2))
    parts = []
    for site, shift in SITES.items():
        census = simulate_transitions(model, list(weather + np.array([shift, 0])), mesh, 250, random)
        parts.append(as_sightings(census).rename(columns={"id": "tag"}).assign(site=site))
    return pd.concat(parts)


def field_sheets():
    """The iteroparous plant as people write it down: a sheet for each year, with heights and not their logs."""
    seen = simulate_plan(load_plan(HERE / "iteroparous-truth.yaml"), 500, 4, seed=2, long=True)[0]
    status = np.select([seen["alive"] == 0, seen["recruit"] == 1], ["dead", "seedling"], "alive")
    sheets = pd.DataFrame({"tag": seen["id"].map("{:04d}".format), "status": status})
    sheets["height_mm"] = np.exp(seen["size"]).round(1)
    sheets["fruits"] = seen["seeds"].fillna(0).where(seen["alive"] == 1).astype("Int64")
    # Flowering is not drawn at the last census, so that one is left out.
    return [sheet for _, sheet in sheets.groupby(seen["year"])][:-1]


def herd(females=400, years=5):
    """The model of animal-truth.yaml, with the masses of each mother's daughters, at most two, on her row."""
    random = np.random.default_rng(1)
    parts = []
    living = pd.DataFrame({"tag": np.arange(females) + 1, "size": random.normal(3, 0.22, females)})
    tags = females
    for year in range(2016, 2016 + years):
        size, count = living["size"].to_numpy(), len(living)
        survived = random.random(count) < expit(-7.6 + 3 * size)
        bred = survived & (random.random(count) < expit(-8.5 + 2.9 * size))
        daughters = bred * random.binomial(2, 0.27, count)
        later = np.where(survived, random.normal(1.4 + 0.56 * size, 0.08), np.nan)
        young = [np.where(daughters >= n, random.normal(0.6 + 0.65 * size, 0.14), np.nan) for n in (1, 2)]
        masses = {"mass_kg": size, "mass_next_kg": later, "daughter_1_kg": young[0], "daughter_2_kg": young[1]}
        rows = pd.DataFrame({"tag": living["tag"], "year": year, "survived": survived.astype(int)})
        rows["bred"] = pd.array(np.where(survived, bred, np.nan), "Int64")
        parts.append(rows.assign(**{name: np.exp(logs).round(1) for name, logs in masses.items()}))
        born = np.concatenate(young)[~np.isnan(np.concatenate(young))]
        newcomers = pd.DataFrame({"tag": tags + 1 + np.arange(len(born)), "size": born})
        living = pd.concat([living.assign(size=later)[survived], newcomers], ignore_index=True)
        tags += len(born)
    return pd.concat(parts)


if __name__ == "__main__":
    for name, individuals, years in [("iteroparous", 800, 2), ("monocarpic", 1500, 1)]:
        census, truth = simulate_plan(load_plan(HERE / f"{name}-truth.yaml"), individuals, years, seed=1)
        write_census(HERE / f"simulated-{name}.csv", census.round(3))
        print(name, truth)
    write_census(HERE / "simulated-sites-and-years.csv", sites_and_years().round(2))
    for year, sheet in enumerate(field_sheets(), 2021):
        folder = HERE / "simulated-sheets" / "later" if year == 2024 else HERE / "simulated-sheets"
        write_census(folder / f"plants-{year}.csv", sheet)
    write_census(HERE / "simulated-animal.csv", herd())
