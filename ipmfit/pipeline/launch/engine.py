"""`python -m snakemake` that ends with `ipmfit run`. Its first argument is the launcher's pid."""

import gc
import sys

from ipmfit.pipeline.launch.lifeline import end_with

if __name__ == "__main__":
    end_with(int(sys.argv.pop(1)))
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    from snakemake.cli import main

    try:
        main()
    finally:
        gc.freeze()  # or Python would spend a moment tidying what the system is about to reclaim
