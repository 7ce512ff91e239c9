"""The one place where a solution becomes a result, whatever found it."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hfdp._messages import Note
from hfdp._types import Floats
from hfdp.data.dataset import Dataset
from hfdp.inference.mcmc.sampling import Run
from hfdp.inference.optimise.em import Solution
from hfdp.pipeline import advice
from hfdp.pipeline.certainty import Sampled, summarise
from hfdp.pipeline.labelled import LabelledRows, Setup
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.results.predictor import Predictor, kmeans_temperature
from hfdp.results.reference import Reference
from hfdp.results.result import KMeansDetails, MixtureDetails, Result, RowResults
from hfdp.results.strays import Reach


def assemble(
    setup: Setup, labelled: LabelledRows, notes: Iterable[Note] = (), sampled: Sampled | None = None
) -> Result:
    """Describe the clusters, make the rule for new rows, and check the guarantee one last time."""
    setup = replace(setup, problem=setup.problem.renumbered(labelled.former))
    problem, solution, totals = setup.problem, labelled.solution, labelled.totals
    bound = problem.quota.bound
    if not bound.holds(totals.table, totals.n_rows):
        raise RuntimeError(f"The result breaks {bound}. This is a bug in hfdp.")
    far_values = replace(setup.preprocessor.far_values, counts=totals.far)
    preprocessor = replace(setup.preprocessor, far_values=far_values)
    means = problem.row_means(solution.moments)
    # k-means knows no more than a fixed rule does of what is in a gap.
    by_rule = problem.fixed_rule is not None or setup.scales is not None or bool(labelled.card)
    describer = labelled.describer
    modelled = describer.modelled(totals, by_rule=by_rule)
    restored = describer.restore(means, totals.table, totals)
    centres = np.where(modelled, restored, describer.recorded_means(totals))
    clusters = describer.describe(totals, centres, labelled.n_split_ties)
    if problem.quota.weights is not None:
        clusters = replace(clusters, n_rows=totals.n_rows)
    at_hand = describer.ordinary_values(labelled.at_hand.X)
    reach = Reach.of(at_hand, clusters.centres, preprocessor.kinds.levels == 0)
    clusters = replace(clusters, reach=reach)
    sampled = sampled and sampled.renumbered(labelled.former)
    # Clusters that overlap have other means and spreads than the rows that are labelled with them.
    soft = solution.moments if sampled is None or sampled.moments is None else sampled.moments
    prices = labelled.block_prices and labelled.block_prices.prices
    if labelled.card is not None:
        prices = np.zeros((len(totals.table), solution.n_clusters))
    solution_for_rule = replace(solution, moments=soft)
    predictor = Predictor.of(problem, solution_for_rule, preprocessor, labelled.seed, prices)
    predictor = replace(predictor, card=labelled.card)

    details: MixtureDetails | KMeansDetails
    uncertainty = None
    if setup.scales is not None:
        squares = max(-2 * solution.merit, 0.0)
        unit = float(preprocessor.basis.loadings[0, 0] / setup.scales[0])
        details = KMeansDetails(squares * unit * unit, setup.scales)
        temperature = kmeans_temperature(squares, totals.table.sum() * means.shape[1])
        predictor = replace(predictor, temperature=temperature)
        rows = RowResults(labelled.labels)
    else:
        details = _mixture_details(setup, solution, sampled.run if sampled else None)
        if sampled is None:
            rows = RowResults(labelled.labels, _probabilities(predictor, labelled))
        else:
            if sampled.voters:
                assert isinstance(labelled.rows, Dataset)
                predictor = predictor.with_voters(sampled.voters, labelled.rows, labelled.labels)
            uncertainty, rows = summarise(setup, labelled, clusters, predictor, sampled)
    all_notes = (
        *advice.about_columns(setup.schema, preprocessor, totals),
        *notes,
        *advice.about_rounding(bound, totals.table),
        *advice.about_rule(predictor, labelled),
    )
    return Result(
        setup.schema,
        predictor,
        clusters,
        details,
        all_notes,
        uncertainty,
        rows,
        n_sampled=_size_of_sample(setup),
        reference=Reference.of(setup.schema.features, predictor, labelled.at_hand),
    )


def _probabilities(predictor: Predictor, labelled: LabelledRows) -> Any:
    if isinstance(labelled.rows, Dataset):
        return predictor.probabilities(labelled.rows)
    return labelled.rows.stack(predictor.probabilities, labelled.solution.n_clusters)


def _mixture_details(setup: Setup, solution: Solution, run: Run | None) -> MixtureDetails:
    problem, found = setup.problem, setup.segmentation
    prior, model = problem.weight_prior, problem.mixture
    inclusion: Any = None
    if model.selecting:
        if run is None or problem.fixed_rule is not None:
            chances = model.selector.inclusion(problem.mixture_moments(solution.moments))
        else:
            chances = run.draws.chosen.mean(axis=(0, 1))
        inclusion = _inclusion_of_columns(setup.preprocessor, chances)
    details = MixtureDetails(prior.shape * prior.slots, prior.rate, inclusion, setup.n_supported)
    if found is None:
        return details
    return replace(
        details,
        n_supported=found.survey.n_natural,
        overruled=found.moved_many and not problem.has_cuts,
        adaptive=True,
        count_weights=found.count_weights,
    )


def _inclusion_of_columns(preprocessor: Preprocessor, chances: Floats) -> Floats:
    """From the `chances` of the model's features to those of the user's columns."""
    loadings = abs(preprocessor.basis.loadings)
    # A column that others determine, such as a copy, differs between clusters when they do.
    rests_on = loadings > 1e-6 * loadings.max(axis=0, initial=0.0)
    inclusion: Floats = (rests_on * chances[: len(loadings), None]).max(axis=0, initial=0.0)
    # A column with a spike is two of the model's features.
    np.maximum.at(inclusion, preprocessor.feature_columns, chances)
    for j, sources in preprocessor.recoding.sources if preprocessor.recoding else ():
        inclusion[j] = inclusion[list(sources)].max()
    return inclusion


def _size_of_sample(setup: Setup) -> int | None:
    """The number of rows on which the clusters were found, if that was not all."""
    if setup.n_sampled is not None and setup.n_sampled < setup.problem.n_rows:
        return setup.n_sampled
    if (found := setup.segmentation) and len(found.survey.rows.data) < setup.problem.n_rows:
        return len(found.survey.rows.data)
    return setup.problem.n_rows if setup.problem.weight > 1 else None
