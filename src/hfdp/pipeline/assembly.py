"""The one place where a solution becomes a result, whatever found it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hfdp._messages import Note
from hfdp._types import Floats, Ints
from hfdp.data.blocks import Blocks
from hfdp.data.dataset import Dataset
from hfdp.data.schema import TableSchema
from hfdp.inference.mcmc.alignment import align, ranks_by_size
from hfdp.inference.mcmc.diagnostics import diagnose
from hfdp.inference.mcmc.sampling import Run
from hfdp.inference.optimise.em import Solution
from hfdp.inference.optimise.segment_problem import SegmentProblem
from hfdp.inference.problem import Problem
from hfdp.pipeline import advice
from hfdp.pipeline.describing import ClusterTotals, Describer, count_split_ties, row_keys
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.clusters import ClusterDraws, Uncertainty
from hfdp.results.posterior import posterior_of
from hfdp.results.predictor import Predictor, kmeans_temperature
from hfdp.results.result import KMeansDetails, MixtureDetails, Result, RowResults


@dataclass(frozen=True)
class Setup:
    """A problem, and how it was made from the user's table.

    The problem's row i is the user's row `order[i]`, unless it is of a sample. For k-means,
    `scales` are what the columns were divided by. The last two are as in `MixtureDetails`.
    """

    schema: TableSchema
    preprocessor: Preprocessor
    problem: Problem
    order: Ints | None = None
    scales: Floats | None = None
    n_supported: int | None = None
    overruled: bool = False


@dataclass(frozen=True)
class LabelledRows:
    """The user's `rows`, their `labels` in the user's order, and sums over all of them.

    The clusters are numbered by falling size, in `solution` too, and had the numbers `former` in
    the problem. `seed` breaks ties in `assign`.
    """

    rows: Dataset | Blocks
    labels: Any
    solution: Solution
    describer: Describer
    totals: ClusterTotals
    n_split_ties: int | None
    seed: int
    former: Ints


def label_rows(
    rng: np.random.Generator, setup: Setup, rows: Dataset, solution: Solution
) -> LabelledRows:
    """From a solution of the whole table in memory. `block_fit` does the same for blocks."""
    assert setup.order is not None
    solution, former = _by_falling_size(solution, setup.order)
    labels = np.empty_like(solution.labels)
    labels[setup.order] = solution.labels
    describer = Describer.of(setup.schema.features, setup.preprocessor, rows)
    totals = describer.totals(rows, labels, solution.n_clusters)
    ties = count_split_ties(row_keys(rows), labels)
    seed = int(rng.integers(2**63))
    return LabelledRows(rows, labels, solution, describer, totals, ties, seed, former)


def _by_falling_size(solution: Solution, order: Ints) -> tuple[Solution, Ints]:
    """The solution renumbered, and its clusters' former numbers.

    Of two clusters of one size, the one with the earlier row comes first.
    """
    firsts = np.full(solution.n_clusters, len(order))
    np.minimum.at(firsts, solution.labels, order)
    ranks = ranks_by_size(solution.sizes.round() * len(order) - firsts)
    back = ranks.argsort()
    moments, prices = solution.moments.take(back, axis=1), solution.prices.take(back, axis=1)
    return Solution(ranks[solution.labels], moments, prices, solution.merit), back


def assemble(
    setup: Setup, labelled: LabelledRows, notes: Iterable[Note] = (), run: Run | None = None
) -> Result:
    """Describe the clusters, make the rule for new rows, and check the guarantee one last time."""
    setup = replace(setup, problem=setup.problem.renumbered(labelled.former))
    problem, solution, totals = setup.problem, labelled.solution, labelled.totals
    bound = problem.quota.bound
    if not bound.holds(totals.table):
        raise RuntimeError(f"The result breaks {bound}. This is a bug in hfdp.")
    far_values = replace(setup.preprocessor.far_values, counts=totals.far)
    preprocessor = replace(setup.preprocessor, far_values=far_values)
    means = problem.likelihood.prior.row_means(solution.moments)
    clusters = labelled.describer.describe(totals, means, labelled.n_split_ties)
    predictor = Predictor.of(problem, solution, preprocessor, labelled.seed)
    all_notes = (
        *advice.about_columns(setup.schema, preprocessor, totals),
        *notes,
        *advice.about_rounding(bound, totals.table),
    )

    details: MixtureDetails | KMeansDetails
    uncertainty = None
    if setup.scales is not None:
        squares = max(-2 * solution.merit, 0.0)
        unit = float(preprocessor.basis.loadings[0, 0] / setup.scales[0])
        details = KMeansDetails(squares * unit * unit, setup.scales)
        temperature = kmeans_temperature(squares, totals.table.sum() * len(setup.scales))
        predictor = replace(predictor, temperature=temperature)
        rows = RowResults(labelled.labels)
    else:
        details = _mixture_details(setup, solution, run)
        if run is None:
            rows = RowResults(labelled.labels, _probabilities(predictor, labelled))
        else:
            uncertainty, rows = _summarise_draws(setup, labelled, run)
    return Result(setup.schema, predictor, clusters, details, all_notes, uncertainty, rows)


def _probabilities(predictor: Predictor, labelled: LabelledRows) -> Any:
    if isinstance(labelled.rows, Dataset):
        return predictor.probabilities(labelled.rows)
    return labelled.rows.stack(predictor.probabilities, labelled.solution.n_clusters)


def _mixture_details(setup: Setup, solution: Solution, run: Run | None) -> MixtureDetails:
    problem, moments = setup.problem, solution.moments
    prior, model = problem.weight_prior, problem.likelihood
    if isinstance(problem, SegmentProblem):
        model, run = problem.natural, None
        if model.selecting:
            best = problem.likelihood.natural.argmax(axis=0)
            moments = problem.weight * model.fitted_moments(best, problem.parents.max() + 1, None)
    inclusion: Any = None
    if model.selecting:
        if run is None:
            chances = model.selector.inclusion(moments)
        else:
            chances = run.draws.chosen.mean(axis=(0, 1))
        n_columns = len(setup.schema.features)
        # A column with a spike is two of the model's features.
        inclusion = np.zeros(n_columns)
        np.maximum.at(inclusion, setup.preprocessor.feature_columns, chances)
    return MixtureDetails(
        prior.shape * prior.slots, prior.rate, inclusion, setup.n_supported, setup.overruled
    )


def _summarise_draws(
    setup: Setup, labelled: LabelledRows, run: Run
) -> tuple[Uncertainty, RowResults]:
    """The run's own labels are used up: they become the posterior's."""
    assert setup.order is not None
    problem, preprocessor = setup.problem, setup.preprocessor
    assert isinstance(labelled.rows, Dataset)
    numeric = preprocessor.kinds.named("numeric", "censored")
    # The model's own means do not serve where it sees a column on another scale, or has none.
    by_rows = numeric & (preprocessor.recoded | isinstance(problem, SegmentProblem))
    values = labelled.describer.ordinary_values(labelled.rows.X)[:, by_rows][setup.order]
    aligned = align(run.draws, labelled.solution.labels, values)
    posterior = posterior_of(run, setup.order, problem.quota.bound)
    centres = preprocessor.restore(aligned.centres, aligned.tables, labelled.totals.covariate_means)
    noise = np.random.default_rng(labelled.seed).normal(size=aligned.row_means.shape)
    centres[:, :, by_rows] = aligned.row_means + noise * aligned.standard_errors
    centres[:, :, ~numeric] = np.nan
    diagnostics = diagnose(
        posterior.log_posterior, posterior.sizes, run.tally, learned=not problem.fixed
    )
    draws = ClusterDraws(aligned.tables, centres)
    membership = aligned.membership[np.argsort(setup.order)]
    return (
        Uncertainty(draws, posterior.parity, posterior.n_clusters, diagnostics),
        RowResults(labelled.labels, membership, posterior),
    )
