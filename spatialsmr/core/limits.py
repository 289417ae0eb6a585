"""Limits, set well above what a nation's census tracts by age, sex and year need. A variable can change each."""

import os

from spatialsmr.core.errors import InputError

LIMITS = {
    "ROWS": 200_000_000,
    "COLUMNS": 20_000,
    "AREAS": 2_000_000,
    "FACTOR_WORK": 5 * 10**9,
    "FILE_BYTES": 16 * 10**9,
    "UNZIPPED_BYTES": 16 * 10**9,
    "HOURS": 24,
    # 0 stands for what is free.
    "MEMORY_BYTES": 0,
}


def limit(kind: str) -> int:
    """The limit in force: the default, or the value of the variable SPATIALSMR_MAX_<kind>."""
    setting = os.environ.get(f"SPATIALSMR_MAX_{kind}", str(LIMITS[kind]))
    if not setting.isdecimal():
        raise InputError(f'SPATIALSMR_MAX_{kind} must be a whole number, not "{setting}".')
    return int(setting)
