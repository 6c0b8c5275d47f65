"""Draws the gallery's figures again, from the examples in config/: python docs/gallery/draw.py"""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

HERE = Path(__file__).resolve().parent
FIGURES = {
    "animal": "vital-rates",
    "forest": "vital-rates",
    "seed-bank": "life-cycle",
    "fire": "growth-along",
    "climate": "environment-scenarios",
    "ages": "joint-structure",
}

with TemporaryDirectory() as results:
    analyses = [HERE.parents[1] / "config" / f"{example}.yaml" for example in FIGURES]
    subprocess.run([sys.executable, "-m", "ipmfit", "run", *analyses, "--out", results], check=True)
    for example, figure in FIGURES.items():
        with Image.open(f"{results}/{example}/figures/{figure}.png") as image:
            image.convert("RGB").reduce(2).quantize(256).save(HERE / f"{example}.png", optimize=True)
