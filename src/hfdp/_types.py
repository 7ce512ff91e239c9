"""Short names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.signedinteger[Any]]
Counts = NDArray[Any]
Mask = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.RandomState | None
