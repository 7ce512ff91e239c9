"""The saved form of a fitted model. docs/format.md describes it.

The records' field names are part of the format. To change one, raise `FORMAT_VERSION` and convert
older files as they are read.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hfdp._archive import damage_reported, read_archive, write_archive
from hfdp._version import __version__
from hfdp.estimators.description import Description
from hfdp.estimators.fitted import Fitted, Rows, Spread
from hfdp.estimators.inputs import Layout
from hfdp.estimators.posterior import Posterior
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.schema import Column
from hfdp.estimators.summary import Profile
from hfdp.fairness import bounds
from hfdp.inference.diagnostics import Diagnostics
from hfdp.model.dataset import Kinds
from hfdp.model.gaussian import Prior
from hfdp.model.space import Space

_RECORDS: dict[str, type] = {
    "column": Column,
    "description": Description,
    "diagnostics": Diagnostics,
    "epsilon": bounds.MaxDivergence,
    "fitted": Fitted,
    "kinds": Kinds,
    "layout": Layout,
    "min_balance": bounds.MinBalance,
    "min_parity": bounds.MinParity,
    "posterior": Posterior,
    "predictor": Predictor,
    "prior": Prior,
    "profile": Profile,
    "rounded_parity": bounds.RoundedParity,
    "rows": Rows,
    "space": Space,
    "spread": Spread,
}


def save_model(path: str | os.PathLike[str], model: Any, fitted: Fitted, rows: Rows | None) -> None:
    """Write a fitted model. A seed that is not a number, and a checkpoint's path, are left out."""
    parameters = model.get_params()
    parameters.pop("checkpoint", None)
    if not isinstance(parameters["random_state"], int | np.integer):
        parameters["random_state"] = None
    ours = next(kind for kind in type(model).__mro__ if kind.__module__.startswith("hfdp."))
    content = {
        "written_by": __version__,
        "estimator": ours.__name__,
        "parameters": parameters,
        "feature_names": list(getattr(model, "feature_names_in_", [])),
        "fitted": fitted,
        "rows": rows,
    }
    write_archive(Path(path), "model", content, _RECORDS)


def load_model(path: Path, estimators: dict[str, type]) -> Any:
    """Read a model of one of these classes."""
    content = read_archive(path, "model", _RECORDS)
    with damage_reported(path):
        fitted, model = content["fitted"], estimators[content["estimator"]](**content["parameters"])
        _check_shapes(fitted)
        model._adopt(fitted, content["rows"])
        model.n_features_in_ = len(fitted.layout.features)
        if content["feature_names"]:
            model.feature_names_in_ = np.array(content["feature_names"], dtype=object)
    return model


def _check_shapes(fitted: Fitted) -> None:
    """Compiled kernels trust their arrays, so these must fit each other."""
    layout, predictor, table = fitted.layout, fitted.predictor, fitted.clusters.table
    space, prior, n_groups = predictor.space, predictor.prior, len(layout.group_names)
    (n_columns, d), n_clusters = space.projection.shape, table.shape[1]
    packed = d if prior.diagonal else d * (d + 1) // 2
    strata = 2 if layout.grouping == "group_probabilities" else n_groups + 1
    cells = 1 if len(predictor.components) == 1 else strata
    expected = [
        (predictor.components, (cells, n_clusters, 3 + d + packed + space.levels[-1])),
        (predictor.log_weights, (strata, n_clusters)),
        (predictor.prices, (n_groups + 1, n_clusters)),
        (table, (n_groups + predictor.bound.exempt, n_clusters)),
        (fitted.clusters.centres, (n_clusters, n_columns)),
        (space.shifts, (n_groups, n_columns)),
        (prior.means[0], (d,)),
        (prior.scale, (packed,)),
    ]
    levels = [len(column.levels) for column in layout.features]
    if (
        any(array.shape != shape or not np.isfinite(array).all() for array, shape in expected)
        or not np.array_equal(prior.levels, space.levels)
        or not np.array_equal(space.kinds.levels, levels)
    ):
        raise ValueError("its parts do not fit each other")
