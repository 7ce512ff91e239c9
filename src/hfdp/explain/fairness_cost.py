"""What fairness cost, against a fit that never sees the groups, and what the groups decide."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from hfdp._progress import Progress
from hfdp._types import Counts, Floats, Ints
from hfdp.data.dataset import Dataset
from hfdp.data.row_order import order_by_values
from hfdp.data.schema import TableSchema
from hfdp.data.training import TrainingTable
from hfdp.explain.fit_with_rows import FitWithRows
from hfdp.fairness.bounds import Bound
from hfdp.fairness.groups import one_group
from hfdp.inference.matching import overlap
from hfdp.pipeline.run import fit_table
from hfdp.pipeline.settings import FitSettings, KMeansSettings, MixtureSettings, search_only
from hfdp.preprocessing.recoding import Amounts
from hfdp.results.result import Result
from hfdp.segment.survey import Survey

_MOST_PLACEMENTS = 60_000
"""Rows times groups, for the count of rows whose group decides their segment."""

_REFITTED_ROWS = 10_000
"""Another fit is made on at most this many rows, and then places the others."""


@dataclass(frozen=True)
class Alternative:
    """Segments that were found in another way.

    `moved` is the share of the rows that they put elsewhere, once they are paired with the fair
    ones so that this is least.
    """

    table: Counts
    parity: float
    variance_explained: float
    moved: float

    @property
    def n_clusters(self) -> int:
        return self.table.shape[1]

    def figures(self) -> dict[str, float]:
        names = ("n_clusters", "parity", "variance_explained", "moved")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class Shift:
    """What was taken from each group's values of a column: in its units, or in `steps` of a scale.

    `size` is the widest gap between two groups, in standard deviations.
    """

    column: Any
    amounts: Floats
    steps: bool
    size: float


@dataclass(frozen=True)
class FairnessCost:
    """It is measured on `n_rows`.

    The first fit `ignoring` the groups chose its own number of segments, if the fair one did. If
    that was another number, a second has the same. `switching` is the share of the counted rows,
    or of `n_switched` of them, that some other group would put in another segment. A blind model
    is also set beside the same number of segments `with_group`.
    """

    n_rows: int
    variance_explained: float
    ignoring: tuple[Alternative, ...]
    shifts: tuple[Shift, ...]
    switching: float
    n_switched: int
    with_group: Alternative | None = None

    @property
    def like_for_like(self) -> Alternative:
        """The fit without groups that every single figure is taken from: with as many segments."""
        return self.ignoring[-1]

    def to_dict(self, group_names: list[str]) -> dict[str, Any]:
        shifts = ((shift, zip(group_names, shift.amounts, strict=True)) for shift in self.shifts)
        return {
            "n_rows": self.n_rows,
            "variance_explained": self.variance_explained,
            "ignoring_groups": [other.figures() for other in self.ignoring],
            "with_group": self.with_group and self.with_group.figures(),
            "shifts": {shift.column: dict(by_group) for shift, by_group in shifts},
            "share_decided_by_group": self.switching,
        }


def cost_of_fairness(fit: FitWithRows, first: Ints | None = None) -> FairnessCost:
    """`first` are the labels of the first fit without groups, if it has been made."""
    result = fit.result
    without_groups = partial(label_without_groups, fit.settings, result, fit.data)
    ignoring = [judge(fit, without_groups() if first is None else first)]
    if ignoring[0].n_clusters != result.n_clusters > 1:
        ignoring.append(judge(fit, without_groups(result.n_clusters)))
    shared = len(fit.data), fit.variance_explained(fit.labels), tuple(ignoring)
    if not result.is_blind:
        return FairnessCost(*shared, shifts_of(result), *_switching(fit))
    with_group = judge(fit, label_under(fit, fit.settings.bound, blind=False))
    return FairnessCost(*shared, (), 0.0, len(fit.data), with_group)


def label_under(
    fit: FitWithRows, bound: Bound, *, blind: bool, survey: Survey | None = None
) -> Ints:
    """The labels that the fit's settings give by one search, with its number of segments."""
    result, data = fit.result, fit.data
    if len(data) < result.n_counted:
        bound = bound.for_sample_of(result.n_counted)
    settings = _for_one_search(fit.settings, result, result.n_clusters)
    settings = replace(settings, bound=bound, blind=blind)
    if isinstance(settings, MixtureSettings):
        settings = replace(settings, survey=survey)
    found = fit_table(settings, TrainingTable(result.schema, data), Progress())
    assert found.rows is not None
    labels: Ints = found.rows.labels
    return labels


def _for_one_search(
    settings: FitSettings, result: Result, n_clusters: int | None, **changes: Any
) -> FitSettings:
    """k-means keeps its number of clusters. A mixture is held to one only if that is given."""
    if isinstance(settings, KMeansSettings):
        return replace(settings, n_clusters=result.n_clusters)
    held = {} if n_clusters is None else {"n_clusters": n_clusters, "min_clusters": 1}
    return search_only(settings, n_chains=1, adaptive=result.is_adaptive, **held, **changes)


def judge(fit: FitWithRows, labels: Ints) -> Alternative:
    """Its segments are put in the order of their fair partners."""
    labels = np.unique(labels, return_inverse=True)[1]
    shared = overlap(labels, fit.labels, int(labels.max()) + 1, fit.result.n_clusters)
    ours, partners = linear_sum_assignment(shared, maximize=True)
    order = [*ours[partners.argsort()], *np.setdiff1d(np.arange(len(shared)), ours)]
    table = fit.counts(labels)[:, order]
    return Alternative(
        table,
        fit.result.bound.parity(table),
        fit.variance_explained(labels),
        float(1 - shared[ours, partners].sum() / len(labels)),
    )


def shifts_of(result: Result) -> tuple[Shift, ...]:
    """The largest first. A reshaped column's are those at its middle."""
    preprocessor, shifts = result.predictor.preprocessor, []
    treatments = preprocessor.recoding.treatments if preprocessor.recoding else None
    for j, column in enumerate(result.schema.features):
        shift, centre = preprocessor.group_shift.shifts[:, j], preprocessor.centre[j]
        spread = np.hypot.reduce(preprocessor.basis.loadings[:, j], initial=0.0)
        if not (np.ptp(shift) > 0 and spread > 0):
            continue
        places = centre + np.append(shift, 0.0)
        treatment = treatments[j] if treatments else None
        if column.levels:
            cuts = preprocessor.intervals.cuts[j, 1 : len(column.levels)]
            places = ndtr((places[:, None] - cuts) / spread).sum(axis=1)
        elif isinstance(treatment, Amounts) and treatment.reshaping is not None:
            places = treatment.reshaping.undo(places)
        amounts = places[:-1] - places[-1]
        shifts.append(Shift(column.name, amounts, bool(column.levels), np.ptp(shift) / spread))
    return tuple(sorted(shifts, key=lambda shift: -shift.size))


def _switching(fit: FitWithRows) -> tuple[float, int]:
    """Each row is placed on its own, as by `predict`, once in each group."""
    n_groups, predictor = len(fit.result.schema.group_names), fit.result.predictor
    counted = np.flatnonzero(fit.data.groups.codes < n_groups)
    drawn = np.random.default_rng(0).permutation(counted)[: _MOST_PLACEMENTS // n_groups]
    data = fit.data.take(drawn)
    placed = [predictor.likeliest(data.all_in_group(a)) for a in range(n_groups)]
    return float(np.mean(np.ptp(placed, axis=0) > 0)), len(data)


def label_without_groups(
    settings: FitSettings, result: Result, data: Dataset, n_clusters: int | None = None
) -> Ints:
    """The labels that the same settings give by one search, if they never see the groups.

    It keeps any limits on the size, and chooses its own number of segments if the fit did.
    """
    settings = _for_one_search(settings, result, n_clusters, components="shared")
    settings = replace(settings, bound=result.bound)
    return _label_as_one_group(settings, result.schema, data, result.n_counted)


def label_before_the_fit(settings: MixtureSettings, schema: TableSchema, data: Dataset) -> Ints:
    """The same for a fit of these rows that is yet to be made, in their `order_by_values`."""
    data = data.counted()[1]
    data = data.take(order_by_values(schema, data))
    search = replace(search_only(settings, n_chains=1, components="shared"), bound=settings.bound)
    return _label_as_one_group(search, schema, data, len(data))


def _label_as_one_group(
    settings: FitSettings, schema: TableSchema, data: Dataset, n_counted: int
) -> Ints:
    """`data` may be a sample of the `n_counted` rows that any limits on the size are meant for."""
    data = replace(data, groups=one_group(len(data)).with_weights(data.groups.weights))
    schema = replace(
        schema,
        grouping=None,
        group_columns=(None,),
        group_names=data.groups.names,
        exempt=(),
        each=False,
        regrouping=(),
    )
    rows = data.sample_rows(np.random.default_rng(0), _REFITTED_ROWS)
    bound = settings.bound.only_sizes()
    if len(rows) < n_counted:
        bound = bound.for_sample_of(n_counted)
    settings = replace(settings, bound=bound, blind=False)
    sample = data.take(rows)
    sample = replace(sample, groups=sample.groups.with_weights(sample.groups.weights))
    found = fit_table(settings, TrainingTable(schema, sample), Progress())
    assert found.rows is not None
    labels: Ints = found.rows.labels
    return labels if len(rows) == len(data) else found.predictor.likeliest(data)
