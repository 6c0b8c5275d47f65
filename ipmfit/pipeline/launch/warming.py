"""What a worker loads before it is needed, while it would otherwise wait."""

from functools import partial
from importlib import import_module


def for_every_job() -> None:
    import_module("ipmfit.pipeline.stored")


def for_fitting() -> None:
    import_module("statsmodels.genmod.generalized_linear_model")


# In small steps, since a job that arrives has to wait for the end of one.
FOR_THE_REPORT = [
    partial(import_module, name)
    for name in (
        "matplotlib",
        "matplotlib.text",
        "matplotlib.axes",
        "matplotlib.figure",
        "ipmfit.pipeline.stages.figures",
        "ipmfit.pipeline.stages.report",
    )
]
