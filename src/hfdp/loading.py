"""Read a saved model back."""

import os
from pathlib import Path
from typing import Any

from hfdp import baselines
from hfdp.estimators.hfdp import HFDP
from hfdp.estimators.kmeans import FairKMeans
from hfdp.estimators.storage import load_model

__all__ = ["load"]


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator that `save` wrote to this file. No code in the file is run.

    Raises ValueError if the file is damaged, or is from a newer version of hfdp.
    """
    rivals = {name: getattr(baselines, name) for name in baselines.__all__}
    return load_model(Path(path), {"HFDP": HFDP, "FairKMeans": FairKMeans} | rivals)
