"""Writes the bundled example of made-up regions. Run it with benchmarks/ on PYTHONPATH."""

import numpy as np
from worlds.regions import NAMED, simulate

from bayesdemo.io.examples import example_path

table = simulate(NAMED, (2005, 2024), np.random.default_rng(1))
compression = {"method": "gzip", "mtime": 0}
table.to_csv(
    example_path("made-up-regions"), index=False, lineterminator="\n", float_format="%.10g", compression=compression
)
