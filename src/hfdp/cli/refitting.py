"""What the commands that fit a saved model's rows again need: its settings, and those rows."""

from pathlib import Path

from hfdp.estimators.base import settings_of
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.pipeline.settings import FitSettings
from hfdp.results.storage import SavedModel


def settings_of_saved(model: SavedModel, n_jobs: int, to_be: str) -> FitSettings:
    """An earlier release's model lacks some arguments, and one from the library may lack a seed."""
    estimator = {"HFDP": HFDP, "FairKMeans": FairKMeans}.get(model.estimator)
    if estimator is None:
        raise ValueError(f"A {model.estimator} model cannot be {to_be}. Fit one with hfdp fit.")
    chosen = {"n_jobs": n_jobs, "random_state": model.parameters["random_state"] or 0}
    return settings_of(estimator(**model.parameters | chosen))


def labels_beside(model: Path) -> Path | None:
    paths = (model.with_name(name) for name in ("labels.csv", "labels.parquet"))
    return next(filter(Path.exists, paths), None)


def file_of_rows(model: Path, given: Path | None) -> Path:
    if (file := given or labels_beside(model)) is None:
        raise ValueError(f"There is no labels.csv beside {model}. Give the fit's FILE too.")
    return file
