"""Each release, and the jobs by which it is held to its word. An entry is never edited."""

from pathlib import Path
from typing import NamedTuple


class Release(NamedTuple):
    """``saved_runs`` were sampled once, by the release itself. The numbers of ``exact_jobs`` are held too."""

    commit: str
    saved_runs: dict[str, str]
    exact_jobs: dict[str, str]
    sampled_jobs: dict[str, str]
    atlas: str

    @property
    def folder(self):
        return Path(__file__).absolute().with_name(self.commit)


QUICK = "--seed 1 --chains 2 --draws 50 --max-draws 50 --quiet"
BY_AGE = "--counts by_age.csv --population people --strata age"
DEATHS = "--counts deaths.csv --observed deaths --population people"
STANDARD = "--by-age age --standard european-2013"
PEOPLE = "--counts people.csv --point x,y"
SPARSE = f"--engine sparse {QUICK}"

FIRST = Release(
    "b3ae76c",
    saved_runs={
        "over_time": f"fit areas.gpkg --counts by_year.csv --time year --covariate x {QUICK}",
        "binomial": f"fit areas.gpkg --population people --likelihood binomial --model leroux {QUICK}",
        "suppressed_strata": f"fit areas.gpkg {BY_AGE} --observed withheld --suppressed 1-4 --engine sparse {QUICK}",
    },
    exact_jobs={
        "expected.csv": "expected by_age.csv --population people --strata age --smooth global",
        "bounded.csv": "expected by_age.csv --population people --strata age --observed withheld --suppressed 1-4",
        "working": "expected by_age.csv --population people --strata age --working working.csv",
        "smr.csv": "smr by_year.csv --by year",
        "rates.csv": "rates by_age.csv --population people --strata age --standard european-2013",
        "regress.csv": "regress by_year.csv --formula 'observed ~ x' --expected expected",
        "neighbours": "neighbours areas.gpkg",
        "scan": f"scan areas.gpkg {BY_AGE} --global-tests --besag-newell 30 --replicates 99 --seed 1 --quiet",
        "scan_in_time": "scan areas.gpkg --counts by_year.csv --time year --replicates 99 --seed 1 --quiet",
    },
    sampled_jobs={
        "fit": f"fit areas.gpkg {BY_AGE} --covariate x --engine sparse {QUICK}",
        "other_fit": f"fit areas.gpkg {BY_AGE} --model leroux --engine sparse --no-figures {QUICK}",
        "check": "check fit --no-refit --no-figures --quiet",
        "compare": "compare fit other_fit --no-refit --quiet",
        "publish": "publish fit --suppress-below 5 --region zone --format png --quiet",
        "investigate": f"investigate areas.gpkg {BY_AGE} --area a0 --replicates 99 --engine sparse {QUICK}",
    },
    atlas="atlas.toml",
)

SECOND = Release(
    "5098ea7",
    saved_runs={
        "causes": f"fit areas.gpkg {DEATHS} --strata age --where year=2020 --cause cause --covariate x {SPARSE}",
        "ages": f"fit areas.gpkg {DEATHS} --where year=2020 --where cause=other {STANDARD} --life-expectancy {SPARSE}",
        "patches": f"fit areas.gpkg {BY_AGE} --patches {QUICK}",
        "periods": f"fit areas.gpkg --counts by_year.csv --time year --temporal rw2 --interaction II {SPARSE}",
        "causes_ages_periods": f"fit areas.gpkg {DEATHS} --cause cause --time year {STANDARD} --age-range 0-64 "
        + SPARSE,
    },
    exact_jobs=FIRST.exact_jobs
    | {
        "rates_by_cause.csv": "rates deaths.csv --observed deaths --population people --strata age --by cause "
        "--where year=2020 --standard european-2013",
        "controls": f"scan areas.gpkg {PEOPLE} --controls status=control --secondary none "
        "--replicates 99 --seed 1 --quiet",
        "outbreak": f"scan areas.gpkg {PEOPLE} --where status=case --time date --period week --model permutation "
        "--prospective --secondary none --replicates 99 --seed 1 --quiet",
    },
    sampled_jobs=FIRST.sampled_jobs
    | {
        "joint": f"fit areas.gpkg {DEATHS} --cause cause --time year {STANDARD} {SPARSE}",
        "joint_public": "publish joint --suppress-below 5 --no-refit --region zone --format png --quiet",
        "with_patches": f"fit areas.gpkg {BY_AGE} --patches {QUICK}",
        "source": f"investigate areas.gpkg {PEOPLE} --controls status=control --source 401000,301000 --radius 1 "
        "--replicates 99 --seed 1 --quiet",
    },
    atlas="joint_atlas.toml",
)

RELEASES = {release.commit: release for release in (FIRST, SECOND)}
