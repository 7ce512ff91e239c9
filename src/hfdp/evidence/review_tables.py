"""A review's tables as text, for the page, the terminal and a notebook."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd

from hfdp.evidence.answers import chance_text, rows_text
from hfdp.results.formatting import floor_text, range_text, texts_of

_MOST_PROXIES = 10


_parity_text = partial(floor_text, digits=3)


def _ranges(lows: Iterable[float], highs: Iterable[float], text: Callable[..., str]) -> list[str]:
    return [text(low, high) if low < high else "" for low, high in zip(lows, highs, strict=True)]


def new_rows_texts(frame: pd.DataFrame) -> pd.DataFrame:
    names = {"held out": "held out from refits", "population": "the population"}
    meets = texts_of(frame["meets_bound"], chance_text)
    columns = {
        "rows": [names.get(name, name) for name in frame.index],
        "how many": ["" if pd.isna(n_rows) else f"{n_rows:,}" for n_rows in frame["n_rows"]],
        "parity": texts_of(frame["parity"], _parity_text),
        "90% range": _ranges(frame["low"], frame["high"], range_text),
        "meets the bound": meets,
        "a perfectly fair rule": _ranges(frame["fair_low"], frame["fair_high"], range_text),
    }
    if frame["meets_bound"].isna().all():
        del columns["meets the bound"]
    else:
        # These two are counted, and no chances.
        meets[0] = "yes" if frame["meets_bound"].iloc[0] else "no"
        if "held out" in frame.index:
            meets[1] = f"{frame['meets_bound'].iloc[1]:.0%}"
    return pd.DataFrame(columns)


def confirming_texts(frame: pd.DataFrame) -> pd.DataFrame:
    def rows(n_rows: float) -> str:
        return rows_text(n_rows) if math.isfinite(n_rows) else "no number is likely to"

    return pd.DataFrame(
        {
            "to confirm": [
                f"{name}, " + ("each column's" if pd.isna(parity) else f"{parity:g}")
                for name, parity in frame["parity"].items()
            ],
            "chance that it holds": texts_of(frame["chance"], chance_text),
            "new rows, for this rule": texts_of(frame["n_rows"], rows),
            "for a perfectly fair one": texts_of(frame["n_rows_if_fair"], rows),
        }
    )


def tradeoff_texts(frame: pd.DataFrame) -> pd.DataFrame:
    def remark(row: pd.Series) -> str:
        said = {"this model": row["this_model"], "fairest for under 1%": row["marked"]}
        said["none found"] = pd.isna(row["parity"])
        return ", ".join(text for text, applies in said.items() if applies)

    bounds = texts_of(frame["bound"], lambda limit: f"{limit:g}" if limit else "none")
    return pd.DataFrame(
        {
            "rule": ["blind" if blind else "with the group" for blind in frame["blind"]],
            "bound": [bound or "its own" for bound in bounds],
            "parity": texts_of(frame["parity"], _parity_text),
            "explained": texts_of(frame["variance_explained"], "{:.1%}".format),
            "cost": texts_of(frame["cost"], "{:+z.1%}".format),
            "moved": texts_of(frame["moved"], "{:.1%}".format),
            "changed": texts_of(frame["changed"], "{:.1%}".format),
            "": [remark(row) for _, row in frame.iterrows()],
        }
    )


def proxies_texts(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.head(1 + _MOST_PROXIES)
    return pd.DataFrame(
        {
            "column": list(map(str, frame.index)),
            "AUC": texts_of(frame["auc"], "{:.2f}".format),
            "90% interval": _ranges(frame["low"], frame["high"], "{:.2f} to {:.2f}".format),
            "group": frame["group"].fillna("").tolist(),
        }
    )
