"""Read a saved model back."""

import os
from pathlib import Path
from typing import Any

from hfdp import baselines
from hfdp._archive import damage_reported
from hfdp.estimators.base import restore
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.results.storage import load_model

__all__ = ["load"]

_ESTIMATORS = {"HFDP": HFDP, "FairKMeans": FairKMeans} | {
    name: getattr(baselines, name) for name in baselines.__all__
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        The file, from this release of hfdp or any earlier one.

    Returns
    -------
    estimator
        A fitted estimator of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, or is from a newer release.
    """
    saved = load_model(Path(path))
    with damage_reported(Path(path)):
        return restore(_ESTIMATORS[saved.estimator], saved)
