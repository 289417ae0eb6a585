"""Reading tables: time against pandas.read_csv, and how time and memory grow with the number of rows."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import best_seconds, print_row, run_python
from spatialsmr.inputs.tables import read_table

STRATA, REPEATS = 40, 7
# Peak memory comes from a process of its own, less that of one that only imports.
READ = "import sys; from spatialsmr.inputs.tables import read_table; [read_table(path) for path in sys.argv[1:]]"


def tract_table(rows):
    """Tracts by sex and age, with the codes, labels, counts and floats of a real extract."""
    rng = np.random.default_rng(0)
    tract, stratum = np.divmod(np.arange(rows), STRATA)
    ages = np.array([f"{low}-{low + 4}" for low in range(0, 100, 5)])
    population = rng.integers(50, 5000, rows)
    return pd.DataFrame(
        {
            "id": pd.Series(1001020100 + tract).astype(str).str.zfill(11),
            "sex": np.array(["female", "male"])[stratum % 2],
            "age": ages[stratum // 2],
            "deaths": rng.poisson(population / 500),
            "population": population,
            "expected": population / 500 * rng.uniform(0.5, 1.5, rows),
        }
    )


def write_messy(table, path):
    """The same table with a title, semicolons, decimal commas, suppressed counts and a footnote, in a code page."""
    marked = table.assign(deaths=table["deaths"].astype(str).mask(table["deaths"] < 5, "<5"))
    body = marked.to_csv(index=False, sep=";", decimal=",", float_format="%.4f")
    path.write_text(f"Décès par secteur\n\n{body}\nSource: simulated counts\n", encoding="cp1252")


def main():
    logging.getLogger("spatialsmr").setLevel(logging.ERROR)
    idle = run_python("-c", READ).peak_gb
    print_row("File", "Rows", "MB", "Seconds", "Times pandas.read_csv, clean", "Added peak memory, GB", header=True)
    with tempfile.TemporaryDirectory() as folder:
        clean, messy = Path(folder, "clean.csv"), Path(folder, "messy.csv")
        for rows in (250_000, 1_000_000, 2_000_000):
            table = tract_table(rows)
            table.to_csv(clean, index=False)
            baseline = best_seconds(lambda: pd.read_csv(clean), REPEATS)
            if rows == 1_000_000:
                write_messy(table, messy)
            for path in (clean, messy) if rows == 1_000_000 else (clean,):
                seconds = best_seconds(lambda path=path: read_table(path), REPEATS)
                memory = run_python("-c", READ, path).peak_gb - idle
                print_row(path.stem, rows, path.stat().st_size / 1e6, seconds, seconds / baseline, memory)


if __name__ == "__main__":
    main()
