"""The saved form of a result. docs/format.md describes it.

The records' names and field names are part of the format. To change one, raise `FORMAT_VERSION`,
and convert older files as they are read, as `format_1` does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from hfdp._archive import damage_reported, read_archive, write_archive
from hfdp._types import Floats
from hfdp._version import __version__
from hfdp.data.boxes import Boxes
from hfdp.data.columns import Column, Kinds
from hfdp.data.feature_weights import Block
from hfdp.data.regrouping import Bands, Pool
from hfdp.data.schema import TableSchema
from hfdp.fairness.attributes import Attributes
from hfdp.fairness.bounds import BOUNDS
from hfdp.fairness.sample_table import SampleTable
from hfdp.fairness.size_limits import SizeLimits
from hfdp.inference.mcmc.diagnostics import Diagnostics
from hfdp.model.card import Card, Term
from hfdp.model.families import FAMILY_OF_KIND
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.moments import ComponentPrior
from hfdp.model.redrawing import Joining, Splitting
from hfdp.model.segment_rule import distance_layout, parents_of
from hfdp.model.spacing import Spacing
from hfdp.preprocessing.basis import ColumnBasis, PrincipalComponents
from hfdp.preprocessing.effects import CovariateEffects, GroupShift
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.intervals import Intervals
from hfdp.preprocessing.long_tails import Reshaping
from hfdp.preprocessing.points import Points
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.recoding import Amounts, Levels, Recoding, Redundant, TwoValues
from hfdp.preprocessing.rounding_units import RoundingUnits
from hfdp.results import format_1
from hfdp.results.clusters import ClusterDraws, Clusters, LabelledFigures, Uncertainty
from hfdp.results.edits import SAVED_EDITS
from hfdp.results.lineage import Lineage
from hfdp.results.notes import SAVED_NOTES
from hfdp.results.posterior import Posterior
from hfdp.results.predictor import Predictor
from hfdp.results.reference import Distribution, Reference
from hfdp.results.result import KMeansDetails, MixtureDetails, Result, RowResults
from hfdp.results.strays import Reach
from hfdp.results.voters import Voter

_RECORDS: dict[str, type] = {
    "amounts": Amounts,
    "attributes": Attributes,
    "bands": Bands,
    "block": Block,
    "boxes": Boxes,
    "card": Card,
    "cluster_draws": ClusterDraws,
    "clusters": Clusters,
    "column": Column,
    "column_basis": ColumnBasis,
    "component_prior": ComponentPrior,
    "covariate_effects": CovariateEffects,
    "diagnostics": Diagnostics,
    "distribution": Distribution,
    "far_values": FarValues,
    "gaussian": Gaussian,
    "group_shift": GroupShift,
    "intervals": Intervals,
    "joining": Joining,
    "kinds": Kinds,
    "kmeans_details": KMeansDetails,
    "labelled_figures": LabelledFigures,
    "levels": Levels,
    "lineage": Lineage,
    "mixture_details": MixtureDetails,
    "points": Points,
    "pool": Pool,
    "posterior": Posterior,
    "predictor": Predictor,
    "preprocessor": Preprocessor,
    "principal_components": PrincipalComponents,
    "reach": Reach,
    "recoding": Recoding,
    "redundant": Redundant,
    "reference": Reference,
    "reshaping": Reshaping,
    "result": Result,
    "rounding_units": RoundingUnits,
    "rows": RowResults,
    "sample_table": SampleTable,
    "schema": TableSchema,
    "size_limits": SizeLimits,
    "spacing": Spacing,
    "splitting": Splitting,
    "term": Term,
    "two_values": TwoValues,
    "uncertainty": Uncertainty,
    "voter": Voter,
}


def _records() -> dict[str, type]:
    notes = {note.__name__: note for note in (*SAVED_NOTES, *SAVED_EDITS)}
    return _RECORDS | BOUNDS | FAMILY_OF_KIND | notes


@dataclass(frozen=True)
class SavedModel:
    """A result, and the class name and arguments of the estimator that it belongs to.

    `feature_names` are empty unless the table's columns all had names in text. The rest says how
    the command read its file: the texts that it was told are `missing`, its `decimal` mark, its
    `weight` column and whether the file named that. For the model's columns it has the `headings`,
    `value_labels` and `declared_missing` values, as a `Table` does.

    A revision's report is made like the fit's, from its `title`, the `described` columns with the
    `scales` among them, the `amounts` with the columns that each is the sum of, the
    `column_labels`, and the `commands` that led to the model.
    """

    estimator: str
    parameters: dict[str, Any]
    feature_names: list[str]
    result: Result
    missing: Sequence[str] = ()
    headings: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    declared_missing: dict[str, list[str]] = field(default_factory=dict)
    decimal: str | None = None
    weight: str | None = None
    weight_was_declared: bool = False
    title: str = ""
    described: Sequence[str] = ()
    scales: Sequence[Column] = ()
    amounts: dict[str, list[str]] = field(default_factory=dict)
    column_labels: dict[str, str] = field(default_factory=dict)
    commands: Sequence[str] = ()


def save_model(path: Path, model: SavedModel) -> None:
    """Write a model. A seed that is not a number, and a checkpoint's path, are left out."""
    parameters = {name: value for name, value in model.parameters.items() if name != "checkpoint"}
    if not isinstance(parameters["random_state"], int | np.integer):
        parameters["random_state"] = None
    content = {"written_by": __version__} | vars(model) | {"parameters": parameters}
    write_archive(path, "model", content, _records())


def load_model(path: Path) -> SavedModel:
    """Read a model of any version of the format."""
    content = read_archive(path, "model", _records(), earlier={1: format_1.RECORDS})
    with damage_reported(path):
        result = content["result"] if "result" in content else format_1.result_of(content)
        if result.predictor.preprocessor.recoding is not None:
            # Format 2 does not say so, but only the adaptive model recodes.
            result = replace(result, details=replace(result.details, adaptive=True))
        # The schemas of formats 1 and 2 do not say whether sizes are limited.
        sized = result.bound.size_limits is not None
        result = replace(result, schema=replace(result.schema, sized=sized))
        _check_shapes(result.unrevised)
        _check_parents(result)
        _check_voters(result.unrevised)
        _check_redrawings(result)
        _check_numbers(result)
        _check_reference(result)
        content["result"] = result
        kept = {own.name: content[own.name] for own in fields(SavedModel) if own.name in content}
        return SavedModel(**kept)


def _check_parents(result: Result) -> None:
    """Each natural cluster has a segment. A voter's need not, as a resample can miss a tiny one."""
    parents = result.parents
    if parents is not None and len(set(parents)) != result.predictor.components.shape[1]:
        raise ValueError("its segments do not fit its natural clusters")


def _check_numbers(result: Result) -> None:
    numbers = result.numbers
    if numbers.shape != (result.n_clusters,) or (np.diff(numbers, prepend=-1) <= 0).any():
        raise ValueError("its segments' numbers do not fit them")


def _check_reference(result: Result) -> None:
    if result.reference and not result.reference.suits(result.schema.features, result.n_clusters):
        raise ValueError("what it keeps of its rows does not fit its columns and segments")


def _check_redrawings(result: Result) -> None:
    """They must lead from the segments as they were fitted to the result's own."""
    schema, steps, fitted = result.schema, result.predictor.redrawings, result.unrevised
    n_blind = len(schema.features) + len(result.predictor.preprocessor.covariate_effects.means)
    widths = n_blind, n_blind + (len(schema.group_names) if schema.uncertain else 1)
    counts = [fitted.n_clusters, *(step.n_after for step in steps)]
    if (
        counts != [*(step.n_before for step in steps), result.n_clusters]
        or result.clusters.table.shape != (len(fitted.clusters.table), result.n_clusters)
        or not all(step.suits(widths) for step in steps)
    ):
        raise ValueError("its merges and splits do not fit its segments")


def _check_voters(result: Result) -> None:
    """Each must be a rule that could take the place of the result's own."""
    for voter in result.predictor.voters:
        parts = {name: part for name, part in vars(voter).items() if name != "partners"}
        _check_shapes(replace(result, predictor=replace(result.predictor, **parts)))
        partners = voter.partners
        if partners.shape != (result.n_clusters,) or not set(partners) <= set(range(len(partners))):
            raise ValueError("its votes are for segments that it lacks")


def _check_shapes(result: Result) -> None:
    """Compiled kernels trust their arrays, so these must fit each other."""
    schema, predictor = result.schema, result.predictor
    preprocessor, prior = predictor.preprocessor, predictor.prior
    gaussian, nominal = prior.families[:2]
    n_columns, d = preprocessor.basis.projection.shape
    n_groups, n_clusters = len(schema.group_names), result.n_clusters
    strata = 2 if schema.uncertain else n_groups + 1
    cells = 1 if len(predictor.components) == 1 else strata
    n_natural = n_clusters if predictor.segments is None else predictor.components.shape[1]
    expected = [
        *_expected_of_segments(predictor, n_clusters),
        (predictor.components, (cells, n_natural, prior.length)),
        (predictor.log_weights, (strata, n_natural)),
        (nominal.strays, (nominal.section_length,)),
        (predictor.prices, (n_groups + 1, n_clusters)),
        (result.clusters.table, (n_groups + predictor.bound.exempt, n_clusters)),
        (result.clusters.centres, (n_clusters, n_columns)),
        (preprocessor.group_shift.shifts, (n_groups, n_columns)),
        (gaussian.means[0], (d,)),
        (gaussian.scale, (d if gaussian.diagonal else d * (d + 1) // 2,)),
    ]
    if points := preprocessor.points:
        expected += [(array, (d,)) for array in (points.columns, points.levels, points.means)]
    if reach := result.clusters.reach:
        expected.append((reach.spreads, (n_columns,)))
    kinds, passed = Kinds.of(schema.features), preprocessor.passed
    modelled = preprocessor.passed_kinds
    levels = modelled.levels[passed[modelled.nominal[passed]]]
    if (
        any(array.shape != shape or not np.isfinite(array).all() for array, shape in expected)
        or prior[1:] != ComponentPrior.of(*prior.families)[1:]
        or prior.value_starts[-1] != d + len(passed)
        or not np.array_equal(nominal.starts, nominal.with_levels(levels).starts)
        or not np.array_equal(preprocessor.kinds.levels, kinds.levels)
        or not (preprocessor.recoding is None or preprocessor.recoding.suits(kinds))
        or not (predictor.card is None or predictor.card.suits(n_columns, n_clusters))
    ):
        raise ValueError("its parts do not fit each other")


def _expected_of_segments(predictor: Predictor, n_clusters: int) -> list[tuple[Floats, Any]]:
    """The arrays of a fixed rule, if there is one, and the shapes that they must have."""
    segments, spacing = predictor.segments, predictor.spacing
    if segments is None:
        return []
    d, n_natural = predictor.prior.gaussian.n_features, predictor.components.shape[1]
    if spacing is None or not set(parents_of(segments)) <= set(range(n_natural)):
        raise ValueError("its segments do not fit its natural clusters")
    return [
        (segments, (1, n_clusters, distance_layout(predictor.prior).length + 1)),
        (spacing.means, (d, n_natural)),
        *((array, (d,)) for array in (spacing.slopes, spacing.offsets, spacing.spreads)),
        (spacing.stretches, (d,)),
    ]
