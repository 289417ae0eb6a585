"""Fitting again without the hidden counts, so that no smoothed value can depend on one."""

from dataclasses import replace

import numpy as np

from spatialsmr.api.fit import fit_spec
from spatialsmr.api.fit_result import Fit
from spatialsmr.core.errors import counted
from spatialsmr.core.notices import Notice, notice_fields, notify, read_notices, recording
from spatialsmr.disclosure.censoring import censor
from spatialsmr.disclosure.records import public_notices
from spatialsmr.disclosure.rule import Disclosure, least_counts
from spatialsmr.disclosure.shift import Shift, level_limits, require_no_shift
from spatialsmr.engines.choice import FASTEST
from spatialsmr.engines.sampling import Sampling
from spatialsmr.model.spec import specify

_RAW = ["observed", "smr", "smr_lower", "smr_upper", "status", "observed_low", "observed_high", "has_data"]


def refit_protected(
    fit: Fit,
    rule: Disclosure,
    hidden: np.ndarray,
    *,
    progress: bool,
    engine: str = FASTEST,
    sampling: Sampling | None = None,
) -> Fit:
    """The same model, fitted without the ``hidden`` rows; ``fit`` itself if there are none or the rule says not to.

    The raw columns of its ``areas`` are the true ones, for the rule to hide as usual. By default the engine and the
    length of the chains are chosen afresh, since those of ``fit`` depended on every count. The analyst is told how far
    the two fits differ, and a systematic shift is an error.
    """
    cells = fit.spec.counts
    small = int((hidden & (least_counts(cells) < rule.below)).sum())
    tally = (
        f"Hidden: {hidden.sum():,} of {counted(len(hidden), 'count')} that were fitted ({small:,} small, and "
        f"{hidden.sum() - small:,} to protect those)."
    )
    if not (hidden.any() and rule.refit):
        notify(tally)
        if hidden.any():
            notify(rule.warning_without_refit, weighty=True)
        return fit
    censored = censor(cells, hidden, rule.below)
    with recording(silent=True):
        spec = specify(censored.counts, fit.adjacency, **fit.spec.options())
        settings = {name: fit.run[name] for name in ("seed", "level", "threshold", "measures") if name in fit.run}
        again = fit_spec(spec, fit.geometry, engine=engine, sampling=sampling, progress=progress, **settings)
    has_data, draws = spec.has_data.reshape(spec.shape), again._cell_draws()
    before, after = (each.mean(axis=0, dtype=float) for each in (fit._cell_draws(), draws))
    require_no_shift(cells.index, before, after, has_data, level_limits(draws, has_data))
    notify(f"{tally} {Shift.between(fit.areas, again.areas)}")

    # What the sampler says of censored counts cannot depend on a hidden one.
    notices = [*censored.notices, *(Notice(text, public=True) for text in read_notices(again.run))]
    for notice in notices:
        notify(notice)
    run = again.run | {"accounts": fit.run.get("accounts")}
    run |= notice_fields([*notices, *public_notices(read_notices(fit.run))])
    return replace(again, areas=again.areas.assign(**fit.areas[_RAW]), run=run)
