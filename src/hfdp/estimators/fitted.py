"""What a fit leaves behind. None of it describes a single row, except `Rows`."""

from dataclasses import dataclass, field
from typing import Any

from hfdp._types import Floats, Ints
from hfdp.estimators.description import Description
from hfdp.estimators.inputs import Layout
from hfdp.estimators.posterior import Posterior
from hfdp.estimators.predictor import Predictor
from hfdp.estimators.summary import Profile
from hfdp.inference.diagnostics import Diagnostics


@dataclass(frozen=True)
class Rows:
    """The results for each row of the training table."""

    labels: Any
    membership: Any = None
    posterior: Posterior | None = None


@dataclass(frozen=True)
class Spread:
    """What summaries need of the draws: the clusters' profiles, parity and the posterior of K."""

    profile: Profile
    parity: Floats
    n_clusters: Ints
    diagnostics: Diagnostics


@dataclass(frozen=True)
class Fitted:
    """A fitted model. `extras` are the estimator's own fitted attributes, by name."""

    layout: Layout
    predictor: Predictor
    clusters: Description
    notes: list[str]
    spread: Spread | None = None
    extras: dict[str, Any] = field(default_factory=dict)
