"""`hfdp calibrate`: choose the prior's g and b, or see what a choice implies."""

import json
from typing import Any

import numpy as np
import pandas as pd

from hfdp import prior
from hfdp.cli import printing
from hfdp.cli.requests import CalibrateRequest
from hfdp.cli.terms import in_flags
from hfdp.files.destination import Destination
from hfdp.report.plots import prior_figure
from hfdp.results.formatting import json_ready

_QUANTILES = {"5%": 0.05, "median": 0.5, "95%": 0.95}


def run(request: CalibrateRequest) -> None:
    sizes, plot = _group_sizes(request.group_sizes), request.plot
    destination = plot and Destination.of_file(plot, force=request.force)
    found = _find_prior(request, sizes)
    quantiles = {
        name: {
            text: np.quantile(getattr(found, name), q, method="nearest")
            for text, q in _QUANTILES.items()
        }
        for name in ("parity", "balance", "divergence", "kl")
    }
    if plot and destination:
        with destination.staged() as scratch:
            form = plot.suffix[1:] or "png"
            prior_figure(found).savefig(scratch / plot.name, format=form, dpi=150)
    if request.as_json:
        head = {"g": found.g, "b": found.b, "bound": found.bound, "probability": found.probability}
        print(json.dumps(json_ready(head | quantiles), indent=2))
        return
    printing.say(
        f"With --g {found.g:.6g} --b {found.b:.4g}, {request.clusters} clusters meet "
        f"{in_flags(found.bound)} with prior probability {found.probability:.2f}."
    )
    printing.show_frame(pd.DataFrame(quantiles).T.map("{:.4g}".format).reset_index(names="prior"))


def _group_sizes(text: str) -> list[int]:
    if not all(size.strip().isdecimal() for size in text.split(",")):
        raise ValueError(f"--group-sizes takes whole numbers, as in 474,526, not {text!r}.")
    return [int(size) for size in text.split(",")]


def _find_prior(request: CalibrateRequest, sizes: list[int]) -> prior.PriorFairness:
    shared: dict[str, Any] = {
        "min_parity": request.min_parity,
        "min_balance": request.min_balance,
        "epsilon": request.epsilon,
        "g": request.g,
        "random_state": request.seed,
    }
    if request.b is None:
        return prior.calibrate(sizes, request.clusters, probability=request.probability, **shared)
    if request.g is None:
        raise ValueError("--b needs --g as well. Leave both out to search for them.")
    return prior.prior_fairness(sizes, request.clusters, b=request.b, **shared)
