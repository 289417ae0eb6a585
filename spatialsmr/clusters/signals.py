"""Surveillance: how rare a prospective cluster is, and whether an earlier scan had already signalled it."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from spatialsmr.clusters.cases import Cases
from spatialsmr.clusters.scan_record import ScanRecord
from spatialsmr.core.errors import InputError
from spatialsmr.core.notices import notify
from spatialsmr.core.outputs import PathLike, unguard_text

NEW, CONTINUING, OVER = "new", "continuing", "over"
SIGNALS_FILE = "signals.csv"
_CARRIED = ["areas", "direction", "start", "end", "observed", "expected", "p_value"]
_COLUMNS = ["signal", "status", "rank", "first_signalled", *_CARRIED, "outline"]
# A change in any of these can start or end a signal by itself.
_COMPARED = ("model", "shape", "direction", "max_share", "max_radius", "max_periods", "signal_level", "null_model")
_DAYS_IN_YEAR = 365.25


def with_recurrence(
    clusters: pd.DataFrame, days: tuple[np.ndarray, np.ndarray] | None, run_every: float | None
) -> pd.DataFrame:
    """The mean time between false alarms as strong as each cluster: in days, or in periods if those have no dates."""
    if run_every is None and days is not None:
        # The first and the last period may be cut short, and months differ in length.
        length = float((days[1] - days[0]).astype(int).max() + 1)
        run_every = length if length < 28 else round(12 * length / _DAYS_IN_YEAR) * _DAYS_IN_YEAR / 12
    unit = "periods" if run_every is None else "days"
    return clusters.assign(recurrence_interval=(run_every or 1) / clusters["p_value"], recurrence_unit=unit)


def read_previous(folder: PathLike) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The signals and the record of an earlier prospective scan."""
    try:
        run = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
        table = pd.read_csv(Path(folder, SIGNALS_FILE), dtype=str, keep_default_na=False, encoding="utf-8-sig")
        table = table[_COLUMNS].map(unguard_text).astype({"signal": int})
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"--previous: {folder} does not hold the results of a prospective scan ({error}). Give the --out folder of "
            "the last one, or leave --previous out the first time."
        ) from None
    return table, run


def track_signals(
    scan: ScanRecord, previous: tuple[pd.DataFrame, dict[str, Any]] | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each signal, and what the run's record should keep of them.

    A signal continues an earlier one if they point the same way, overlap on the map and leave no period between them.
    It then keeps that one's number, as do both parts of a signal that has split. An earlier signal that nothing
    continues is over.
    """
    earlier, run = previous or (pd.DataFrame(columns=_COLUMNS), {})
    earlier = earlier[earlier["status"] != OVER]
    if previous is not None:
        _compare_runs(scan, run)
    today = scan.clusters[scan.clusters["p_value"] <= scan.run["signal_level"]]
    outlines = scan.to_geodataframe().geometry if scan.outlines is not None and scan.extent is None else None
    issued, rows, continued = int(run.get("signals_issued", 0)), [], set()
    for rank, cluster in today.iterrows():
        row = {"rank": rank, **cluster[_CARRIED], "outline": "" if outlines is None else outlines[rank].wkt}
        same = earlier.loc[[_continues(row, each, scan.cases) for _, each in earlier.iterrows()]]
        continued.update(same.index)
        if same.empty:
            row |= {"signal": (issued := issued + 1), "status": NEW, "first_signalled": scan.cases.ends[-1]}
        else:
            row |= {**same.loc[same["signal"].idxmin(), ["signal", "first_signalled"]], "status": CONTINUING}
        rows.append(row)
    rows += [{**each, "status": OVER, "rank": None} for _, each in earlier.drop(index=list(continued)).iterrows()]
    numbers = {"signal": int, "rank": "Int64", "observed": float, "expected": float, "p_value": float}
    return pd.DataFrame(rows, columns=_COLUMNS).astype(numbers), {"signals_issued": issued}


def _continues(today: dict[str, Any], earlier: pd.Series, cases: Cases) -> bool:
    if today["direction"] != earlier["direction"]:
        return False
    before = max(cases.periods.index(today["start"]) - 1, 0)
    if earlier["end"] in cases.ends:
        touching = before <= cases.ends.index(earlier["end"])
    else:  # the periods have moved, and their labels sort as dates do
        touching = cases.periods[before] <= earlier["end"]
    if today["outline"] and earlier["outline"]:
        return touching and shapely.intersection(*shapely.from_wkt([today["outline"], earlier["outline"]])).area > 0
    return touching and bool(np.isin(today["areas"].split(";"), earlier["areas"].split(";")).any())


def _compare_runs(scan: ScanRecord, earlier: dict[str, Any]) -> None:
    last, periods = earlier["periods"][-1], scan.cases.ends
    if last not in periods and len(last) == len(periods[-1]) and last > periods[-1]:
        raise InputError(
            f"--previous ends in {last}, after these data, which end in {periods[-1]}. Give an earlier scan."
        )
    if changed := [name for name in _COMPARED if earlier.get(name) != scan.run[name]]:
        notice = f"The previous scan had another {', '.join(changed)}, which may itself start or end a signal."
        notify(notice, public=True, weighty=True)
    if earlier.get("withheld"):
        notify("The previous scan withheld some clusters. If one is shown now, it counts as new.", public=True)
