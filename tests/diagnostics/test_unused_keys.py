"""No key is accepted and then silently ignored."""

import pytest
from models import TUTORIAL, census, fitted, run

from ipmfit.diagnostics.unused_keys import unused_key_notices
from ipmfit.spec.loading import analysis_from_settings


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"parameters": {"harvest": 0.1}}, "parameters.harvest"),
        ({"rates": {"growth": {"pooled": True}}}, "rates.growth.pooled"),
        ({"rates": {"growth": {"choose": "cross-validation"}}}, "rates.growth.choose"),
        ({"census": {"sheet": "2019"}}, "census.sheet"),
        ({"census": {"dates": "day-first"}}, "census.dates"),
        ({"tables": {"trial": {"files": "trial.csv"}}}, "tables.trial"),
    ],
)
def test_a_key_with_nothing_to_act_on_is_named(settings, key):
    analysis = analysis_from_settings({"census": {}} | settings)
    (notice,) = unused_key_notices(analysis, [fitted(census(200)).model], [".csv"], has_years=False, resampled=True)
    assert notice.finding.startswith(f"`{key}` has no effect")


def test_a_run_names_only_the_parameter_that_no_rate_uses(tmp_path):
    rates = TUTORIAL | {"establishment": "chance"}
    outcome = run(tmp_path, rates=rates, parameters={"chance": 0.1, "chanse": 0.2}, mesh={"bounds": [0, 9]})
    (finding,) = outcome.table("warnings").query("code == 'unused-key'")["finding"]
    assert "parameters.chanse" in finding
