import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from models import ageless, census, run

import ipmfit


def test_the_public_names_are_few():
    assert dir(ipmfit) == ["InputError", "Results", "__version__", "analyse", "improve", "snakefile"]


def test_a_data_frame_gives_what_its_file_gives(tmp_path):
    frame = census(300).drop(columns="year")
    stored = ipmfit.Results(run(tmp_path, frame, bootstrap={"replicates": 100}).folder)
    heights = frame.assign(height=np.exp(frame["size"])).drop(columns="size")
    results = ipmfit.analyse(heights, census={"columns": {"size": "log(height)"}}, bootstrap={"replicates": 100})
    assert results.growth_rate() == pytest.approx(stored.growth_rate())
    assert results.interval() == pytest.approx(stored.interval())
    assert results.tables == stored.tables
    for name in set(results.tables) - {"transitions"}:
        assert dict(results.table(name).dtypes) == dict(stored.table(name).dtypes), name
    assert results.plot("bootstrap", Figure().subplots()).has_data()


def test_lambda_comes_first_and_the_rest_when_it_is_asked_for(monkeypatch):
    with monkeypatch.context() as patched:
        patched.delattr("ipmfit.pipeline.stages.eviction.run")
        results = ipmfit.analyse(census(200), bootstrap={"replicates": 50})
        early = (results.growth_rate(), *results.interval())
    summary = pickle.loads(pickle.dumps(results)).summary.set_index("quantity")  # as from a pool of processes
    assert tuple(summary.loc["lambda", ["estimate", "lower", "upper"]]) == early
    assert "evicted_share" in summary.index


def test_a_second_table_may_be_a_data_frame_and_settings_may_be_arrays():
    litters = pd.DataFrame({"young": [0, 1, 1, 2]})
    rates = ageless(np.float64(0.25), {"fit": "young ~ 1", "table": "litters"})
    settings = {"mesh": {"bounds": np.array([0, 14])}, "bootstrap": {"replicates": 0}}
    assert ipmfit.analyse(rates=rates, tables={"litters": litters}, **settings).growth_rate() == pytest.approx(1.25)


@pytest.mark.parametrize(
    ("data", "settings", "said"),
    [
        (census(50), {"bootstarp": {}}, "Did you mean `bootstrap`"),
        (census(50).astype(object).replace({0.0: "eaten"}), {}, "eaten"),
        (census(200), {"scenarios": {"dry": {"rate": "sedes", "add": 1}}, "bootstrap": {"replicates": 0}}, "sedes"),
        ("census.csv", {}, "not a pandas data frame"),
    ],
)
def test_a_mistake_is_an_input_error(data, settings, said):
    with pytest.raises(ipmfit.InputError, match=said):
        ipmfit.analyse(data, **settings)
