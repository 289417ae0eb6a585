"""The maps that one model fits: a single map, or those that differ only in period or cause."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from spatialsmr.atlas.jobs import Job, Summary, make_job, map_seed
from spatialsmr.atlas.planning import Map, Plan
from spatialsmr.atlas.processes import Failure, attempt
from spatialsmr.atlas.settings import Settings
from spatialsmr.atlas.tasks import Task
from spatialsmr.core.counts import AREA, CAUSE, MISSING, PERIOD
from spatialsmr.core.notices import notify
from spatialsmr.disclosure.censoring import UNKNOWN, censor, ranged, with_counts
from spatialsmr.disclosure.rule import Disclosure
from spatialsmr.disclosure.shift import Shift, require_no_shift
from spatialsmr.inputs.columns import name_key
from spatialsmr.inputs.periods import ordered_periods
from spatialsmr.model.cautions import notify_of_cautions
from spatialsmr.model.spec import specify
from spatialsmr.neighbours.adjacency import Adjacency

Layer = tuple[str, ...]
# The kinds of job, as the names of their saved fits end.
FULL, CENSORED = "", "-censored"


@dataclass
class Batch:
    """``tasks`` are by their labels on the joint axes. ``subject``, the rest, gives the seed and the name.

    ``jobs`` has the fit to every count and, under a rule that hides some, the one without them, which is published.
    """

    subject: Map
    tasks: dict[Layer, Task]
    joint: list[str]
    seed: int
    jobs: dict[str, Job] = field(default_factory=dict)

    @cached_property
    def axes(self) -> dict[str, list[str]]:
        """The labels along each axis that has several."""
        labels = {axis: sorted({key[place] for key in self.tasks}) for place, axis in enumerate(self.joint)}
        return {axis: ordered_periods(each) if axis == PERIOD else each for axis, each in labels.items() if each[1:]}

    @cached_property
    def layers(self) -> list[Layer]:
        return list(product(*self.axes.values()))

    def _layer_of(self, key: Layer) -> Layer:
        return tuple(label for axis, label in zip(self.joint, key, strict=True) if axis in self.axes)

    def name(self, kind: str) -> str:
        """Of the saved fit of one of its jobs."""
        return self.subject.digest[:24] + kind

    def prepare(self, adjacency: Adjacency, graph: str, settings: Settings, rule: Disclosure | None) -> None:
        """Check the model against the true counts, and make its jobs."""
        model: dict[str, Any] = settings.model
        if PERIOD not in self.axes:
            model = model | {"temporal": None, "interaction": None}
        tasks, sampler = self.tasks.values(), settings.sampler | {"seed": self.seed}
        spec = specify(self._stacked([task.counts for task in tasks]), adjacency, **model)
        notify_of_cautions(spec)
        concealed = [task.concealed for task in tasks if task.concealed is not None]
        if rule is not None and rule.refit and any(each.hidden.any() for each in concealed):
            seen = self._stacked([each.seen.assign(hidden=each.hidden) for each in concealed])
            hidden = (seen["hidden"] & (spec.counts["status"] != MISSING)).to_numpy()
            if not spec.family.is_divisible:
                # It would see only the bounds of a sum, and take the hidden parts to be halfway up their ranges.
                seen = with_counts(seen, (seen["observed_low"] >= rule.below).to_numpy(), ranged(rule.below, np.inf))
            censored = censor(spec.counts, hidden, rule.below, seen=seen)
            for notice in censored.notices:
                notify(notice)
            self.jobs[CENSORED] = make_job(specify(censored.counts, adjacency, **model), graph, sampler)
        self.jobs[FULL] = make_job(spec, graph, sampler)

    def _stacked(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """One table of all layers. A cause that has no map in some period is missing there."""
        if not self.axes:
            return tables[0]
        blank, given = tables[0].assign(**UNKNOWN), dict(zip(map(self._layer_of, self.tasks), tables, strict=True))
        stack = pd.concat([given.get(layer, blank) for layer in self.layers], ignore_index=True)
        stack = stack.iloc[np.arange(len(stack)).reshape(len(self.layers), -1).T.ravel()]
        rows = [(area, *layer) for area in blank.index for layer in self.layers]
        return stack.set_axis(pd.MultiIndex.from_tuples(rows, names=[AREA, *self.axes]))

    def deliver(self, outcomes: Mapping[str, Summary | Failure], *, reused: bool = False) -> None:
        """Give each map its part of the outcomes of the jobs, unless the one to be published has shifted."""
        full, outcome = outcomes[FULL], outcomes.get(CENSORED, outcomes[FULL])
        if isinstance(full, Summary) and isinstance(outcome, Summary) and outcome is not full:
            outcome = attempt(_require_no_shift, full, outcome) or outcome
        outcome = full if isinstance(full, Failure) else outcome
        harmless = CENSORED in outcomes or not any(
            task.hidden is not None and task.hidden.any() for task in self.tasks.values()
        )
        for key, task in self.tasks.items():
            task.outcome, task.reused, task.fit_is_public = outcome, reused, harmless
            if isinstance(outcome, Summary) and isinstance(full, Summary):
                task.outcome = own = self._part(outcome, key)
                task.shift = None if outcome is full else Shift.between(self._part(full, key).areas, own.areas)

    def _part(self, summary: Summary, key: Layer) -> Summary:
        if not self.axes:
            return summary
        rows = slice(self.layers.index(self._layer_of(key)), None, len(self.layers))
        areas = summary.areas.iloc[rows].droplevel(list(self.axes))
        return replace(summary, areas=areas, quantiles=summary.quantiles[:, rows])


def _require_no_shift(full: Summary, protected: Summary) -> None:
    limits = np.array(protected.run["level_limits"])
    has_data = protected.areas["has_data"].to_numpy().reshape(-1, limits.shape[1] - 1)
    before, after = (each.areas["rr_mean"].to_numpy() for each in (full, protected))
    require_no_shift(full.areas.index, before, after, has_data, limits)


def batches_of(tasks: Sequence[Task], plan: Plan, settings: Settings, seed: int) -> list[Batch]:
    """Maps that differ only in the joint columns go together. A sum overlaps its parts, so it stays apart."""
    columns = [name_key(levels.column) for levels in plan.levels]
    named = {CAUSE: settings.cause, PERIOD: settings.time}
    places = {axis: columns.index(name_key(name)) for axis, name in named.items() if name is not None}
    batches: dict[str, Batch] = {}
    for task in tasks:
        labels = task.map.labels
        joint = {
            axis: at for axis, at in places.items() if labels[at] in {*plan.levels[at].labels} - {*plan.totals[at]}
        }
        rest = [at for at in range(len(labels)) if at not in joint.values()]
        subject = Map(tuple(task.map.columns[at] for at in rest), tuple(labels[at] for at in rest), ())
        batch = batches.setdefault(subject.key, Batch(subject, {}, list(joint), map_seed(seed, subject.key)))
        batch.tasks[tuple(labels[at] for at in joint.values())], task.seed = task, batch.seed
    return list(batches.values())
