"""The CPU time of a repeated `analyse()` of the default example without replicates: for λ alone, and for every table.

python benchmarks/notebook_speed.py
"""

import os
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # idle threads would count as CPU time

import pandas as pd

import ipmfit

CENSUS = pd.read_csv(Path(__file__).parents[1] / "data" / "simulated-iteroparous.csv")


def seconds(use: Callable[[ipmfit.Results], object]) -> float:
    start = time.process_time()
    use(ipmfit.analyse(CENSUS, bootstrap={"replicates": 0}))
    return time.process_time() - start


if __name__ == "__main__":
    seconds(lambda results: results.summary)  # the first call imports the libraries
    alone = median(seconds(lambda results: results.growth_rate()) for _ in range(7))
    whole = median(seconds(lambda results: results.summary) for _ in range(7))
    print(f"λ alone: {alone:.2f} s. With the summary and the warnings: {whole:.2f} s. Ratio: {whole / alone:.1f}.")
