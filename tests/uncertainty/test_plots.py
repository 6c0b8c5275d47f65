"""Plots that differ: the interval over them, and the populations that they hold."""

import numpy as np
import pandas as pd
import pytest
from models import TUTORIAL, run
from scipy import stats

GIVEN = {name: rate for name, rate in TUTORIAL.items() if name != "survival"} | {"flowering": 1, "seeds": 0.3}


def plots_with(survivals, individuals=100):
    """Each plot has exactly its share of survivors."""
    sizes = np.linspace(2, 8, individuals)
    parts = [
        pd.DataFrame({"plot": plot, "size": sizes, "survival": 1 * (np.arange(individuals) < share * individuals)})
        for plot, share in enumerate(survivals)
    ]
    frame = pd.concat(parts, ignore_index=True)
    return frame.assign(size_next=frame["size"].where(frame["survival"] == 1))


def test_the_interval_over_plots_is_students_for_their_means(tmp_path):
    survivals = np.round(0.6 + 0.15 * stats.norm.ppf((np.arange(12) + 0.5) / 12), 2)
    rates = GIVEN | {"survival": {"fit": "survival ~ 1"}}
    outcome = run(tmp_path, plots_with(survivals), rates=rates, bootstrap={"replicates": 1000})
    found = outcome.quantity("lambda_over_plots")
    wanted = stats.t.interval(0.95, 11, survivals.mean() + 0.3, stats.sem(survivals))
    assert (found["lower"], found["upper"]) == pytest.approx(wanted, abs=0.015)
    assert "among plots" in outcome.closing_lines


def test_four_plots_give_no_interval_over_plots(tmp_path):
    rates = GIVEN | {"survival": {"fit": "survival ~ 1"}}
    outcome = run(tmp_path, plots_with([0.5, 0.6, 0.7, 0.8]), rates=rates, bootstrap={"replicates": 50})
    assert "lambda_over_plots" not in set(outcome.table("summary")["quantity"])
