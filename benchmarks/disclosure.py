"""How well a statistician could recover hidden counts from what is published.

At the posterior mode, observed = expected × RR + the precision-weighted residual of log RR. Every term but the count
is published or can be worked out, so the identity estimates it. The data are North Carolina's sudden infant deaths.
Then a linear program is given every file of a release, for simulated studies of every shape.
"""

import logging
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

import spatialsmr as ss
from benchmarks.measuring import print_row
from spatialsmr.disclosure.rule import layer_codes
from spatialsmr.neighbours.scaling import icar_scales
from tests.disclosure.attacker import Attacker
from tests.disclosure.shapes import SHAPES, atlas_of, published_cells, results_of, simulated_study

BELOW, NOISE, SIMULATIONS, RELEASES = 10, 0.03, 40, 3
MAP = ss.example_path("north_carolina.gpkg")
ATLAS = f"format_version = 1\nareas = '{MAP}'\ncounts = 'counts.csv'\nby = ['cause']\nseed = 1\n"
QUIETLY = {"suppress_below": BELOW, "progress": False}


def covariance_of(fit, sigma, rho):
    spatial = np.linalg.pinv(fit.adjacency.laplacian.toarray()) / icar_scales(fit.adjacency)[0]
    return sigma**2 * ((1 - rho) * np.eye(len(spatial)) + rho * spatial)


def estimated_counts(table, parameters, fit):
    """Uses a published table and parameters, and of the fit only the neighbours and the expected counts."""
    areas, expected = pd.read_csv(table), fit.areas["expected"].to_numpy()
    sigma, rho, intercept = (parameters[name] for name in ("sigma", "rho", "intercept"))
    covariance = covariance_of(fit, sigma, rho)
    risk, effect = areas["rr_mean"].to_numpy(), np.log(areas["rr_median"].to_numpy()) - intercept
    hidden, shown = areas["observed"].isna().to_numpy(), ~np.isnan(risk)
    residual = np.nan_to_num(areas["observed"].to_numpy() - expected * risk)
    if shown.all():
        return expected * risk + np.linalg.solve(covariance, effect)
    # Only the neighbours' effects are left: take the hidden residuals that best explain them.
    slopes, gap = covariance[np.ix_(shown, hidden)], (effect - covariance @ residual)[shown]
    carried = covariance[np.ix_(shown, shown)] * (expected * risk)[shown]
    spread = NOISE**2 * (np.eye(shown.sum()) + carried @ carried.T) + (slopes * expected[hidden]) @ slopes.T
    residual[hidden] = expected[hidden] * (slopes.T @ np.linalg.solve(spread, gap))
    pull = np.zeros(len(risk))
    pull[hidden] = residual[hidden]
    pull[shown] = np.linalg.solve(covariance[np.ix_(shown, shown)], effect[shown] - slopes @ residual[hidden])
    return expected * np.exp(intercept + covariance @ pull) + pull


def from_publish(fit, folder, **options):
    ss.publish(fit, folder, formats=(), **QUIETLY, **options)
    return estimated_counts(folder / "areas.csv", pd.read_csv(folder / "parameters.csv", index_col=0)["mean"], fit)


def from_atlas(fit, folder, **options):
    fit.areas[["observed", "expected"]].assign(cause="sids").to_csv(folder / "counts.csv")
    (folder / "atlas.toml").write_text(ATLAS, "utf-8")
    page = ss.run_atlas(folder / "atlas.toml", folder / "out", **QUIETLY, **options)["page"].iloc[0]
    text = (folder / "out" / "public" / page).read_text("utf-8").replace("−", "-")
    means = re.findall(r">(sigma|rho|intercept)</t[dh]>\s*<td[^>]*>([^<]+)", text)
    return estimated_counts(folder / "out" / "public" / "atlas.csv", {name: float(mean) for name, mean in means}, fit)


def recovery(fit):
    """The p-value is that of a one-sided sign test against the expected counts, on the counts that only one gets."""
    guesses = {"The expected counts and the bounds alone": fit.areas["expected"].to_numpy()}
    for label, attack, options in (
        ("`publish`", from_publish, {}),
        ("An atlas", from_atlas, {}),
        ("`publish --no-refit`", from_publish, {"refit": False}),
        ("`atlas --no-refit`", from_atlas, {"refit": False}),
        ("`publish --no-refit --hide-smoothed`", from_publish, {"refit": False, "hide_smoothed": True}),
    ):
        with tempfile.TemporaryDirectory() as out:
            guesses[label] = attack(fit, Path(out), **options)
    truth = fit.areas["observed"].to_numpy()
    errors = [np.abs(np.clip(np.rint(guess), 0, BELOW - 1) - truth)[truth < BELOW] for guess in guesses.values()]
    print_row("Estimated from", "Hidden counts", "Exactly right", "Within 1", "p", header=True)
    for label, error in zip(guesses, errors, strict=True):
        wins = (error == 0)[(error == 0) != (errors[0] == 0)]
        p = f"{binomtest(wins.sum(), len(wins), alternative='greater').pvalue:.2g}" if len(wins) else ""
        print_row(label, len(error), int((error == 0).sum()), int((error <= 1).sum()), p)


def on_simulated_maps(fit, areas):
    """The same attack on other counts, since one map's 43 leave much to chance."""
    rng, expected = np.random.default_rng(1), fit.areas["expected"].to_numpy()
    covariance, right = covariance_of(fit, *fit.parameters.loc[["sigma", "rho"], "mean"]), []
    for seed in range(SIMULATIONS):
        truth = rng.poisson(expected * np.exp(rng.multivariate_normal(np.zeros(len(expected)), covariance)))
        counts = pd.DataFrame({"observed": truth, "expected": expected}, areas.index)
        simulated = ss.fit(areas, counts, engine="sparse", seed=seed, progress=False)
        with tempfile.TemporaryDirectory() as out:
            guesses = np.array([expected, from_publish(simulated, Path(out))])
        right.append((np.clip(np.rint(guesses), 0, BELOW - 1) == truth)[:, truth < BELOW])
    right = np.hstack(right)
    print_row("Maps", "Hidden counts", "Right from the expected counts", "Right from `publish`", header=True)
    print_row(SIMULATIONS, right.shape[1], *(f"{share:.1%}" for share in right.mean(axis=1)))


def releases():
    """A map with regions, a scan and an investigation of each shape, published together and apart; and an atlas.

    A guess is the likeliest count under the published risk, or under that of its whole layer, given that it is small.
    """
    recovered = ("Recovered together", "Recovered apart", "Recovered from an atlas")
    print_row("Shape", "Small counts", *recovered, "Guessed", "From the totals alone", header=True)
    for shape, axes in SHAPES.items():
        tallies = []
        for seed in range(RELEASES):
            study = simulated_study(shape, (14, 30, 50)[len(axes)], seed, side=6, excess=1.6)
            results = results_of(study, study.fit(seed=seed))
            with tempfile.TemporaryDirectory() as out:
                folders = together, apart, atlas = [Path(out, name) for name in ("together", "apart", "atlas")]
                ss.publish(results, together, region="zone", formats=(), **QUIETLY)
                for name, result in results.items():
                    ss.publish(result, apart / name, region="zone", refit=False, formats=(), **QUIETLY)
                ss.run_atlas(atlas_of(study, Path(out), "draws = 20", "max_draws = 20"), atlas, refit=False, **QUIETLY)
                found = [len(Attacker(study.table, study.areas).read(folder).recovered()) for folder in folders]
                risks = published_cells(together / "map")["rr_mean"].to_numpy()
            cells = results["map"].spec.counts
            totals = cells[["observed", "expected"]].groupby(layer_codes(cells)).transform("sum")
            right = [guessed(cells, each) for each in (risks, totals["observed"] / totals["expected"])]
            tallies.append([len(right[0]), *found, *map(sum, right)])
        small, *found, by_risk, by_expected = np.sum(tallies, axis=0).tolist()
        print_row(shape, small, *found, f"{by_risk / small:.0%}", f"{by_expected / small:.0%}")


def guessed(cells, risks):
    """For each small count, whether the guess is right."""
    guesses = np.minimum(np.floor(cells["expected"] * risks), BELOW - 1)
    return (guesses == cells["observed"])[cells["observed"] < BELOW].tolist()


def main():
    logging.getLogger("spatialsmr").setLevel(logging.ERROR)
    areas = ss.read_areas(MAP)
    fit = ss.fit(areas, engine="sparse", seed=1, progress=False)
    recovery(fit)
    on_simulated_maps(fit, areas[["geometry"]])
    releases()


if __name__ == "__main__":
    main()
