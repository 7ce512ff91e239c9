"""Convert a model that was saved in format 1, whose records had other names and fields."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from hfdp.data.columns import Column, Kinds
from hfdp.data.schema import TableSchema
from hfdp.fairness.bounds import BOUNDS
from hfdp.inference.mcmc.diagnostics import Diagnostics
from hfdp.model.families.gaussian.family import Gaussian
from hfdp.model.families.nominal import Nominal
from hfdp.model.moments import ComponentPrior
from hfdp.preprocessing.basis import ColumnBasis, PrincipalComponents
from hfdp.preprocessing.effects import CovariateEffects, GroupShift
from hfdp.preprocessing.far_values import FarValues
from hfdp.preprocessing.intervals import Intervals
from hfdp.preprocessing.points import Points
from hfdp.preprocessing.preprocessor import Preprocessor
from hfdp.preprocessing.rounding_units import RoundingUnits
from hfdp.results.clusters import ClusterDraws, Clusters, Uncertainty
from hfdp.results.notes import SavedText
from hfdp.results.posterior import Posterior
from hfdp.results.predictor import Predictor, kmeans_temperature
from hfdp.results.result import KMeansDetails, MixtureDetails, Result, RowResults

_UNCHANGED: dict[str, type] = {
    "column": Column,
    "description": Clusters,
    "diagnostics": Diagnostics,
    "posterior": Posterior,
    "profile": ClusterDraws,
    "rows": RowResults,
}
_CONVERTED = ("fitted", "kinds", "layout", "predictor", "prior", "space", "spread")

RECORDS: dict[str, type] = _UNCHANGED | BOUNDS | dict.fromkeys(_CONVERTED, SimpleNamespace)


def result_of(content: dict[str, Any]) -> Result:
    """The result in a file's content, which was read with `RECORDS`."""
    fitted = content["fitted"]
    old, extras, spread = fitted.predictor, fitted.extras, fitted.spread
    is_kmeans = "inertia_" in extras
    schema = TableSchema(**vars(fitted.layout))
    preprocessor = _preprocessor(old.space, Kinds.of(schema.features))
    details: MixtureDetails | KMeansDetails
    if is_kmeans:
        preprocessor = replace(preprocessor, points=Points.of_numbers(preprocessor.centre))
        details = KMeansDetails(extras["inertia_"], extras["scale_"])
        unit = old.space.loadings[0, 0] / details.scales[0]
        n_values = fitted.clusters.table.sum() * len(details.scales)
        temperature = kmeans_temperature(details.inertia / unit**2, n_values)
    else:
        details = MixtureDetails(extras["g_"], extras["b_"], extras.get("feature_inclusion_"))
        temperature = 1.0
    predictor = Predictor(
        preprocessor,
        _prior(old.prior),
        old.tails,
        old.components,
        old.log_weights,
        old.prices,
        old.bound,
        old.seed,
        temperature,
    )
    uncertainty = None
    if spread is not None:
        uncertainty = Uncertainty(
            spread.profile, spread.parity, spread.n_clusters, spread.diagnostics
        )
    notes = tuple(map(SavedText, fitted.notes))
    return Result(schema, predictor, fitted.clusters, details, notes, uncertainty, content["rows"])


def _prior(old: Any) -> ComponentPrior:
    gaussian = Gaussian(
        old.means, old.mean_precision, old.degrees_of_freedom, old.scale, old.blur, old.diagonal
    )
    return ComponentPrior.of(gaussian, Nominal.with_levels(np.diff(old.levels)))


def _preprocessor(space: Any, kinds: Kinds) -> Preprocessor:
    """Format 1 has no count of far values, but its warning about them is among the notes."""
    basis = PrincipalComponents if space.reduced else ColumnBasis
    return Preprocessor(
        kinds,
        FarValues(space.fences, space.edges, np.zeros(len(space.centre), dtype=np.int64)),
        Intervals(space.cuts),
        space.centre,
        GroupShift(space.shifts),
        CovariateEffects(space.covariate_means, space.slopes),
        basis(space.projection, space.loadings),
        RoundingUnits(space.steps),
        space.nominal,
    )
