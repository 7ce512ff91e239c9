"""`hfdp calibrate`: choose the prior's g and b, or see what a choice implies."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hfdp.cli import options


def calibrate(
    group_sizes: Annotated[str, Option(metavar="N,N", help="The number of rows in each group.")],
    min_parity: options.MinParity = None,
    min_balance: options.MinBalance = None,
    epsilon: options.Epsilon = None,
    probability: Annotated[
        float, Option(metavar="P", help="The wanted prior chance of meeting the bound.")
    ] = 0.9,
    clusters: Annotated[int, Option(metavar="K", help="The number of clusters.")] = 2,
    g: Annotated[float | None, Option(metavar="X", help="Keep g at this value.")] = None,
    b: Annotated[
        float | None, Option(metavar="X", help="With --g: describe this prior, and do not search.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the prior, as PNG, SVG or PDF.")
    ] = None,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same result.")] = 0,
    as_json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find the g and b under which the paper's prior meets a bound."""
    import numpy as np
    import pandas as pd

    from hfdp import prior
    from hfdp.cli import printing
    from hfdp.cli.errors import in_flags
    from hfdp.estimators.summary import plain
    from hfdp.files import writing

    if not all(part.strip().isdecimal() for part in group_sizes.split(",")):
        raise ValueError(f"--group-sizes takes whole numbers, as in 474,526, not {group_sizes!r}.")
    if plot:
        writing.check_destination(plot.parent, [plot.name], force=force)
    sizes = [int(part) for part in group_sizes.split(",")]
    shared: dict[str, Any] = {
        "min_parity": min_parity,
        "min_balance": min_balance,
        "epsilon": epsilon,
    }
    if b is None:
        found = prior.calibrate(
            sizes, clusters, probability=probability, g=g, random_state=seed, **shared
        )
    elif g is None:
        raise ValueError("--b needs --g as well. Leave both out to search for them.")
    else:
        found = prior.prior_fairness(sizes, clusters, g=g, b=b, random_state=seed, **shared)
    levels = {"5%": 0.05, "median": 0.5, "95%": 0.95}
    spread = {
        name: {
            text: np.quantile(getattr(found, name), q, method="nearest")
            for text, q in levels.items()
        }
        for name in ("parity", "balance", "divergence", "kl")
    }
    if plot:
        from hfdp.report.plots import prior_figure

        with writing.staged(plot.parent, [plot.name]) as scratch:
            prior_figure(found).savefig(
                scratch / plot.name, format=plot.suffix[1:] or "png", dpi=150
            )
    if as_json:
        head = {"g": found.g, "b": found.b, "bound": found.bound, "probability": found.probability}
        print(json.dumps(plain(head | spread), indent=2))
        return
    printing.say(
        f"With --g {found.g:.6g} --b {found.b:.4g}, {clusters} clusters meet "
        f"{in_flags(found.bound)} with prior probability {found.probability:.2f}."
    )
    printing.show_frame(pd.DataFrame(spread).T.map("{:.4g}".format).reset_index(names="prior"))
