"""Draws simulated-crowding.csv: `python data/simulate_crowding.py`. Sixty deer are put on an island, and fill it."""

from pathlib import Path

from ipmfit.pipeline.plan import load_plan
from ipmfit.pipeline.simulating import simulate_plan

HERE = Path(__file__).parent

if __name__ == "__main__":
    census = simulate_plan(load_plan(HERE / "crowding-truth.yaml"), 60, 24, seed=3)[0]
    born = census[census["recruit"] == 1]
    mothers = census[census["recruit"] == 0].drop(columns=["recruit", "parent_size"])
    # A mother has at most one daughter, and no two mothers have the same size.
    daughters = born[["year", "parent_size", "size_next"]].set_axis(["year", "size", "daughter_size"], axis=1)
    mothers = mothers.merge(daughters, how="left", on=["year", "size"])
    mothers.round(3).to_csv(HERE / "simulated-crowding.csv", index=False, float_format="%g", lineterminator="\n")
