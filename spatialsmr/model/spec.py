"""A model's specification: everything that defines its posterior, checked, and read by the engines and the checks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialsmr.core.counts import AGE, CAUSE, PERIOD, TOTAL, CountTable, row_labels
from spatialsmr.core.errors import InputError, counted, list_some
from spatialsmr.core.notices import source_of
from spatialsmr.inputs.periods import period_positions
from spatialsmr.model.area_effects import AreaEffect
from spatialsmr.model.catalogue import FAMILIES, TEMPORAL, Choice
from spatialsmr.model.causes import Causes
from spatialsmr.model.covariates import Design, build_design, by_cause, row_noun
from spatialsmr.model.curves import Curve
from spatialsmr.model.family import Family
from spatialsmr.model.patches import PATCH_KINDS, PatchPrior, patch_defaults
from spatialsmr.model.priors import DEFAULTS, Kind, Parametrised, Prior, parse_prior
from spatialsmr.model.terms import Term, build_terms
from spatialsmr.model.timeline import Timeline
from spatialsmr.neighbours.adjacency import Adjacency

OPTION_NAMES = (*Choice._fields, "covariates", "categorical", "priors")
MOST_INTERVAL_WIDTH = 10_000


class Coefficients(NamedTuple):
    """The intercepts, the covariates' slopes and any in time, on centred, unit-sd columns, with normal priors."""

    matrix: np.ndarray  # by (coefficient, row of the count table)
    means: np.ndarray
    sds: np.ndarray
    scales: np.ndarray  # of the slopes' columns
    centres: np.ndarray  # by (covariate's slope, intercept)
    intercepts: list[str]
    time_slopes: list[str]

    def reported(self, standard: Any) -> dict[str, Any]:
        """Draws by (..., coefficient) on the user's own scales."""
        slopes, first = len(self.centres), len(self.intercepts)
        beta = standard[..., first : first + slopes] / self.scales[:slopes]
        levels = standard[..., :first] - (beta @ self.centres if slopes else 0.0)
        found = {name: levels[..., k] for k, name in enumerate(self.intercepts)} | ({"beta": beta} if slopes else {})
        in_time = enumerate(self.time_slopes, slopes)
        return found | {name: standard[..., first + k] / self.scales[k] for k, name in in_time}


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """``counts`` is a count table whose areas are in the order of ``adjacency.ids``, each with all its layers."""

    choice: Choice
    counts: pd.DataFrame
    adjacency: Adjacency
    timeline: Timeline | None
    terms: list[Term]
    family: Family
    design: Design
    stated_priors: dict[str, Prior]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of areas and of layers."""
        return len(self.adjacency), len(self.counts) // len(self.adjacency)

    @cached_property
    def axes(self) -> dict[str, pd.Index]:
        """The labels along each axis of the layers, in order."""
        return {name: self.counts.index.unique(name) for name in CountTable(self.counts).layers}

    @property
    def is_stratified(self) -> bool:
        return CAUSE in self.axes or AGE in self.axes

    @property
    def causes(self) -> Causes | None:
        return self.terms[0].layers.factors[0] if CAUSE in self.axes else None

    @property
    def has_data(self) -> np.ndarray:
        return self.family.cells.has_data

    @property
    def area_effect(self) -> AreaEffect:
        return self.terms[0].areas

    @property
    def interactions(self) -> list[Term]:
        return [term for term in self.terms if term.is_interaction]

    @property
    def has_area_trends(self) -> bool:
        return bool(self.interactions)

    @property
    def row_noun(self) -> str:
        return row_noun(self.counts.index)

    @property
    def parts(self) -> list[Parametrised]:
        return [*(part for term in self.terms for part in (term.areas, term.layers) if part), self.family]

    @property
    def hyperparameters(self) -> dict[str, Kind]:
        return {name: kind for part in self.parts for name, kind in part.hyperparameters.items()}

    @property
    def prior_kinds(self) -> dict[str, Kind]:
        kinds = {name: kind for part in self.parts for name, kind in part.prior_kinds.items()}
        return kinds | PATCH_KINDS if self.choice.patches else kinds

    @property
    def intercepts(self) -> list[str]:
        return self._for_each("intercept", CAUSE, AGE)

    @property
    def time_slopes(self) -> list[str]:
        """There are some if the overall trend has a straight line in it."""
        has_line = self.choice.temporal and TEMPORAL[self.choice.temporal].has_line
        return self._for_each("time_slope", CAUSE) if has_line else []

    def _for_each(self, name: str, *axes: str) -> list[str]:
        labels = product(*(self.axes[axis] for axis in axes if axis in self.axes))
        return [f"{name}[{', '.join(each)}]" if each else name for each in labels]

    @property
    def scalars(self) -> list[str]:
        """What the engines draw beside the intercepts, the covariates' slopes and the risks."""
        return [*self.time_slopes, *self.hyperparameters, *["n_patches"] * self.choice.patches]

    @cached_property
    def coefficients(self) -> Coefficients:
        design, (areas, layers), intercepts = self.design, self.shape, self.intercepts
        causes = len(self.axes.get(CAUSE, [None]))

        def indicators(count: int) -> np.ndarray:
            return np.tile(np.repeat(np.eye(count), layers // count, axis=1), areas)

        columns, scales = [indicators(len(intercepts)), design.matrix.T], list(design.scales)
        if self.timeline and self.time_slopes:
            columns.append(indicators(causes) * np.resize(self.timeline.standard_time, len(self.counts)))
            scales += [self.timeline.positions.std()] * causes
        priors = [self.priors.get(name, self.priors["intercept"]).arguments for name in intercepts]
        for name, scale in zip(design.names + self.time_slopes, scales, strict=True):
            own = self.priors.get(name)
            priors.append(tuple(scale * value for value in own.arguments) if own else self.priors["slopes"].arguments)
        means, sds = np.array(priors, dtype=float).T.copy()
        same_cause = np.arange(len(design.names))[:, None] % causes == np.repeat(
            range(causes), len(intercepts) // causes
        )
        centres = design.centres[:, None] * same_cause
        return Coefficients(np.vstack(columns), means, sds, np.array(scales), centres, intercepts, self.time_slopes)

    @cached_property
    def priors(self) -> dict[str, Prior]:
        """The stated priors, and what follows from them for each cause: sigma[lung] has that of sigma by default."""
        found = dict(self.stated_priors)
        if causes := self.causes:
            found |= {name: causes.partial_prior(name, found) for name in causes.partials}
            for name, cause in product([*causes.scales, *self.design.names, *self.time_slopes], causes.labels):
                if (stem := name.removesuffix(f"[{cause}]")) in found:
                    found.setdefault(name, found[stem])
        return found

    def mixing_prior(self, name: str) -> Curve | None:
        """The log density of the parameter's logit, if it is a proportion with a penalised-complexity prior."""
        prior = self.priors[name]
        if (prior.kind, prior.distribution) != ("proportion", "pc"):
            return None
        if name != "rho":
            raise InputError(f"A pc prior is not defined for {name}. Use beta(a, b).")
        if not self.area_effect.has_mixing_prior:
            raise InputError("A pc prior on rho is defined for the bym2 model only. Use beta(a, b).")
        return self.area_effect.structure.mixing_prior(*prior.arguments)

    def log_prior(self, name: str, theta: np.ndarray) -> np.ndarray:
        """The log density, up to a constant, of the log of a scale or the logit of a proportion."""
        curve = self.mixing_prior(name)
        return self.priors[name].log_density(theta) if curve is None else curve.at(theta)

    def options(self) -> dict[str, Any]:
        """The keywords with which ``specify`` makes this specification again from its counts and adjacency."""
        priors = {name: str(prior) for name, prior in self.stated_priors.items()}
        rest = {"covariates": self.design.covariates, "categorical": self.design.references, "priors": priors}
        names = self.choice._asdict()
        if not (self.adjacency.component_sizes[1:] > 1).any():  # it changes nothing, so must not outdate saved work
            del names["group_levels"]
        if not self.choice.patches:
            del names["patches"]
        return names | rest


def specify(
    counts: pd.DataFrame,
    adjacency: Adjacency,
    *,
    model: str = "bym2",
    covariates: Sequence[str] = (),
    categorical: Sequence[str] | Mapping[str, str | None] = (),
    priors: Mapping[str, str] | None = None,
    likelihood: str = "poisson",
    temporal: str | None = None,
    interaction: str | None = None,
    group_levels: bool = True,
    patches: bool = False,
) -> ModelSpec:
    """Check a model against its data. Nothing is compiled here, so bad input fails at once."""
    table = CountTable(counts)
    choice = Choice(model, likelihood, temporal, interaction, bool(group_levels), bool(patches))
    if patches and {CAUSE, AGE} & set(table.layers):
        raise InputError("--patches cannot go with --cause or --by-age. Fit each cause alone, over all ages.")
    choice = choice.settled(over_time=PERIOD in table.layers)
    timeline = _timeline(counts, choice.temporal) if PERIOD in table.layers else None
    axes = [table.axis(name) for name in (CAUSE, AGE, PERIOD) if name in table.layers]
    if not counts.index.equals(pd.MultiIndex.from_product([adjacency.ids, *axes]) if axes else adjacency.ids):
        raise InputError(
            "The count table must have one row for each area of the neighbour graph (and each layer), in its order."
        )
    family = FAMILIES[likelihood].of(counts)
    _require_usable(family, counts, timeline)
    design = build_design(counts, covariates, categorical, family.cells.has_data)
    design = by_cause(design, counts, family.cells.has_data) if CAUSE in table.layers else design
    terms = build_terms(choice, table, adjacency, timeline)
    spec = ModelSpec(choice, counts, adjacency, timeline, terms, family, design, {})
    spec = replace(spec, stated_priors=_resolve_priors(spec, priors or {}))
    for name in spec.hyperparameters:
        spec.mixing_prior(name)
    if patches:
        PatchPrior.of(spec.priors, len(adjacency))
    return spec


def respecify(spec: ModelSpec, counts: pd.DataFrame, **changes: Any) -> ModelSpec:
    """A like model, with such of the priors as it has."""
    options = spec.options() | changes
    priors = options.pop("priors")
    known = _settable_priors(specify(counts, spec.adjacency, **options))
    return specify(counts, spec.adjacency, priors={name: priors[name] for name in priors if name in known}, **options)


def _timeline(counts: pd.DataFrame, temporal: str | None) -> Timeline:
    labels = counts.index.get_level_values("time").unique()
    if len(labels) < 2:
        raise InputError(f"{source_of(counts)} has only one period ({labels[0]}). Leave out --time.")
    if temporal and len(labels) < (least := TEMPORAL[temporal].least_layers):
        raise InputError(
            f"{source_of(counts)} has {counted(len(labels), 'period')}, and {temporal} needs {least}. "
            "Use --temporal rw1."
        )
    return Timeline(labels, period_positions(labels))


def _settable_priors(spec: ModelSpec) -> dict[str, Kind]:
    slopes = spec.design.names + spec.time_slopes
    stems = [name.removesuffix(f"[{cause}]") for name in slopes for cause in spec.axes.get(CAUSE, ())]
    kinds: dict[str, Kind] = {"intercept": "coefficient", "slopes": "coefficient", **spec.prior_kinds}
    kinds |= dict.fromkeys(spec.causes.scales if spec.causes else (), "scale")
    return kinds | dict.fromkeys([*stems, *slopes, *spec.intercepts], "coefficient")


def _resolve_priors(spec: ModelSpec, given: Mapping[str, str]) -> dict[str, Prior]:
    """Every parameter's prior, defaults included, and those of single slopes or causes that have their own."""
    usual: dict[str, Kind] = {"intercept": "coefficient", "slopes": "coefficient", **spec.prior_kinds}
    taken = (*usual, *spec.intercepts, *spec.scalars)
    if clashes := [name for name in spec.design.names if name in taken]:
        raise InputError(f"Covariate {list_some(clashes)} has the name of a model parameter. Rename the column.")
    texts, kinds = {name: DEFAULTS[kind] for name, kind in usual.items() if kind in DEFAULTS}, _settable_priors(spec)
    texts |= patch_defaults(len(spec.adjacency)) if spec.choice.patches else {}
    texts |= {name + part.suffix: text for part in spec.parts for name, text in part.default_priors.items()}
    if unknown := [name for name in given if name not in kinds]:
        raise InputError(
            f"A prior was given for {list_some(unknown)}, which this model does not have. "
            f"Its priors are: {list_some(kinds, most=30)}."
        )
    return {name: parse_prior(name, kinds[name], text) for name, text in (texts | dict(given)).items()}


def _require_usable(family: Family, counts: pd.DataFrame, timeline: Timeline | None) -> None:
    cells = family.cells
    if not cells.has_data.any():
        raise InputError(
            f"{source_of(counts)}: no area has both a count and an expected count above 0, so there is nothing to fit."
        )
    if timeline and cells.has_data.reshape(-1, len(timeline)).any(axis=0).sum() < 2:
        raise InputError(f"{source_of(counts)} has counts for only one period. Keep that one, and leave out --time.")
    for axis, flag in ((CAUSE, "--cause"), (AGE, "--by-age")):
        if axis in counts.index.names and len(labels := counts.index.unique(axis)) < 2:
            raise InputError(f"{source_of(counts)} has only one {axis} ({labels[0]}). Leave out {flag}.")
    if CAUSE in counts.index.names:
        seen = pd.Series(cells.has_data, counts.index).groupby(level=CAUSE).any()
        if not seen.all():
            raise InputError(f"{source_of(counts)} has no counts of {list_some(seen.index[~seen])}. Leave those out.")
    is_open = np.isinf(cells.interval_high) & (TOTAL in counts)
    too_wide = ~(cells.interval_high - cells.interval_low <= MOST_INTERVAL_WIDTH) & ~is_open
    if too_wide.any():
        raise InputError(
            f"{source_of(counts)}: the bounds on the suppressed counts of "
            f"{list_some(row_labels(counts.index[np.unique(cells.interval_row[too_wide])]))} are more than "
            f"{MOST_INTERVAL_WIDTH:,} apart. Give closer bounds, or leave those counts blank."
        )
