"""The steps of a k-means fit. The baselines share its set-up and its result."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

from hfdp import _limits
from hfdp._progress import Progress
from hfdp._types import Floats
from hfdp.assignment.expected import make_quota
from hfdp.assignment.quota import Quota
from hfdp.data.blocks import in_blocks
from hfdp.data.columns import Kinds
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.data.training import TrainingTable
from hfdp.inference.optimise.em import REFINE, Solution, climb, polish
from hfdp.inference.optimise.kmeans_problem import KMeansProblem
from hfdp.inference.optimise.modes import best_of_starts, climb_from_labels
from hfdp.inference.optimise.starts import scatter
from hfdp.pipeline import advice
from hfdp.pipeline.assembly import assemble
from hfdp.pipeline.blind_fit import BlindFit
from hfdp.pipeline.blind_search import refit_blindly
from hfdp.pipeline.block_fit import label_blocks, take_sample
from hfdp.pipeline.labelled import Setup, label_rows
from hfdp.pipeline.resampling import Resample
from hfdp.pipeline.settings import KMeansSettings
from hfdp.preprocessing.points import Points, column_scales
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.predictor import Predictor
from hfdp.results.result import Result

_WORTH_STAYING = 0.05
"""The clusters nearest to an earlier fit's are kept unless they cost this much more than others."""


def fit_kmeans(
    rng: np.random.Generator, settings: KMeansSettings, table: TrainingTable, progress: Progress
) -> Result:
    """A table that is larger than its sample would be is finished in blocks."""
    schema, rows, n_clusters = table.schema, table.rows, settings.n_clusters
    kinds, n_rows = Kinds.of(schema.features), settings.sample_size
    if isinstance(rows, Dataset) and kinds.nominal.any():
        _limits.check_memory(3 * 8.0 * len(rows) * Points.widths(kinds).sum())
    if isinstance(rows, Dataset) and settings.fits_at_once(rows):
        scales = column_scales(rows, schema, settings.standardize)
        quota = make_quota(rows.groups, settings.bound)
        quota.require(schema.group_names, n_clusters)
        setup = set_up_kmeans(rng, schema, rows, scales, quota, n_clusters)
        notes = advice.about_dominant_rows(schema, rows.X, rows.X)
        if settings.blind:
            return BlindFit(rng, settings, rows, progress).of_kmeans(setup, notes)
        best = polish(setup.problem, _search(rng, settings, setup, rows, progress))
        return assemble(setup, label_rows(rng, setup, rows, best), notes)
    with in_blocks(rows, settings.n_jobs) as blocks:
        sample = take_sample(rng, schema, blocks, settings.bound, n_rows)
        sample.whole_quota.require(schema.group_names, n_clusters)
        at_hand = rows if isinstance(rows, Dataset) else sample.data
        scales = column_scales(at_hand, schema, settings.standardize)
        setup = set_up_kmeans(
            rng, schema, sample.data, scales, sample.quota, n_clusters, sample.weight
        )
        notes = advice.about_dominant_rows(schema, at_hand.X, sample.data.X)
        if settings.blind:
            return BlindFit(rng, settings, sample, progress).of_kmeans(setup, notes)
        start = _search(rng, settings, setup, sample.data, progress)
        return assemble(setup, label_blocks(rng, setup, sample, start, progress), notes)


def _search(
    rng: np.random.Generator,
    settings: KMeansSettings,
    setup: Setup,
    data: Dataset,
    progress: Progress,
) -> Solution:
    """`data` are the rows that the setup was made from."""
    progress.stage("Searching for clusters")
    best = best_of_starts(rng, setup.problem, settings.n_init, settings.n_jobs)
    if settings.previous is None:
        return best
    earlier = settings.previous.place(data)
    near = climb_from_labels(rng, setup.problem, earlier.start())
    if near is None or abs(near.merit) > (1 + _WORTH_STAYING) * abs(best.merit):
        return best
    return near


def refit_kmeans(
    settings: KMeansSettings, result: Result, rng: np.random.Generator, sample: Resample
) -> Predictor:
    """The rule that the same search finds on a resample."""
    schema, count = result.schema, settings.n_clusters
    scales = column_scales(sample.data, schema, settings.standardize)
    setup = set_up_kmeans(rng, schema, sample.data, scales, sample.quota, count, sample.weight)
    if result.is_blind:
        return refit_blindly(rng, result, sample.data, setup.problem.likelihood.values, count)
    start = best_of_starts(rng, setup.problem, settings.n_init, n_jobs=1)
    best = climb(setup.problem, start.moments, start.prices, REFINE) or start
    return Predictor.of(setup.problem, best, setup.preprocessor, int(rng.integers(2**63)))


def set_up_kmeans(
    rng: np.random.Generator,
    schema: TableSchema,
    data: Dataset,
    scales: Floats,
    quota: Quota,
    n_clusters: int,
    weight: float = 1.0,
) -> Setup:
    """From rows that are sorted by stratum."""
    kinds, n_groups = Kinds.of(schema.features), len(data.groups.names)
    points = Points.learn(data.X, kinds)
    placed = points.place(data.X)
    units = scales * (np.max(_spans(data.X, kinds) / scales) or 1.0)
    values = np.ascontiguousarray((placed / units[points.columns]).T)
    spread = working_spread(rng, values, quota, n_clusters)
    preprocessor = Preprocessor.scaling(kinds, points, units * spread, n_groups)
    problem = KMeansProblem.of(values / spread, quota, n_clusters, weight)
    return Setup(schema, preprocessor, problem, scales=scales)


def _spans(X: Floats, kinds: Kinds) -> Floats:
    """How far apart two rows can be along an axis of each column."""
    spans = np.nan_to_num(np.fmax.reduce(X) - np.fmin.reduce(X))
    return np.where(kinds.nominal, spans > 0, spans)


def working_spread(
    rng: np.random.Generator, values: Floats, quota: Quota, n_clusters: int
) -> float:
    """Half the spread within ordinary k-means clusters: the unit that suits EM's temperatures."""
    rough = KMeansProblem.of(values, quota, n_clusters).subsample(rng, 50 * n_clusters)
    moments = scatter(rng, rough, n_clusters).moments
    within = -2 * rough.merit(moments) / values.size
    # Tied rows have no spread, but the bound may still have to move them between clusters.
    gaps = squareform(pdist(rough.centres(moments), "sqeuclidean"))
    spacing = np.median(np.where(gaps > 1e-12, gaps, np.inf).min(axis=1))
    return np.sqrt(max(within, min(spacing / 12, values.var() / (2 * n_clusters)))) / 2 or 1.0
