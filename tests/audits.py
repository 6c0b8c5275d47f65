"""One sound census in several forms, and ways to audit it and to paste in a remedy."""

import numpy as np
from field_census import as_sightings, followed
from remedies import pasted

from ipmfit.census.model_use import ModelUse
from ipmfit.census.reading import read_census
from ipmfit.spec.analysis import Analysis
from ipmfit.spec.census import CensusSpec
from ipmfit.spec.defaults import columns_wanted

NA = np.nan
TRUTH = followed()
ROWS = TRUTH.drop(columns=["recruit", "age"])
NEW = TRUTH["recruit"]
BORN_IN_TIME = int((NEW & (TRUTH["year"] < 2005)).sum())  # those that the file sees again
SIZED = ROWS[~NEW]
SEEDLING = TRUTH["age"][~NEW] == 0
LONG = as_sightings(TRUTH)
AS_LONG = {"layout": "long"}


def read(rows, **keys):
    return read_census(CensusSpec(**keys), rows)


def audited(rows, settings):
    analysis = Analysis(**{"census": {}} | settings)
    return read_census(analysis.census, rows, wanted=columns_wanted(analysis), model=ModelUse.of(analysis))


def codes(census):
    return {notice.code: notice for notice in census.notices}


def mended(code, rows, choice=0, **settings):
    """The census as it is read once the warning's remedy has been pasted in."""
    remedy = codes(audited(rows, settings))[code].remedy
    census = audited(rows, pasted(settings, remedy, choice))
    assert code not in codes(census), remedy
    return census
