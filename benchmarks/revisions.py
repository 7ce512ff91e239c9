"""How often a segment of a real table can be split, and how well a revision carries over.

Half of at most 8,000 rows are fitted with four segments at parity 0.95. Each segment is split in
two. Then the last two are merged and the first is split, and the other half is next month.
"""

import warnings

import numpy as np
import pandas as pd
import segment_tables
from docs_tables import markdown, parser, run_parts
from joblib import Parallel, delayed
from sklearn.base import clone

import hfdp
from hfdp.exceptions import UnreachableBoundError

MOST_ROWS, N_SEGMENTS = 8000, 4


def revised(model, X, groups, **edits):
    try:
        return hfdp.revise(model, X, sensitive_features=groups, **edits)
    except UnreachableBoundError:
        return None


def next_month(model, X, groups):
    """The share of the rows to which a fit after this model gives the number that it would."""
    try:
        later = clone(model).fit(X, sensitive_features=groups, previous=model)
    except UnreachableBoundError:
        return np.nan, False
    is_repeated = not any("made again" in warning for warning in later.warnings_)
    return np.mean(later.labels_ == model.predict(X, sensitive_features=groups)), is_repeated


def measure(name, folder, blind):
    warnings.simplefilter("ignore")
    X, groups = segment_tables.CLASSLESS[name](folder)
    rows = np.random.default_rng(0).permutation(len(X))[:MOST_ROWS]
    now, then = ((X.iloc[half], groups.iloc[half]) for half in np.array_split(rows, 2))
    model = hfdp.HFDP(N_SEGMENTS, method="em", blind=blind, random_state=0)
    found = {"table": name, "blind": blind, "aside": name in segment_tables.SET_ASIDE}
    try:
        model.fit(now[0], sensitive_features=now[1])
    except UnreachableBoundError:
        return found
    found["split"] = sum(bool(revised(model, *now, split={k: 2})) for k in range(N_SEGMENTS))
    if new := revised(model, *now, merge=[[2, 3]], split={0: 2}):
        found["kept"], found["repeated"] = next_month(new, *then)
        found["kept unrevised"] = next_month(model, *then)[0]
    return found


def real_tables(options):
    names = [
        n
        for n in segment_tables.CLASSLESS
        if not options.tuning or n not in segment_tables.SET_ASIDE
    ]
    tasks = (delayed(measure)(n, options.data_dir, blind) for blind in (False, True) for n in names)
    found = pd.DataFrame(Parallel(options.jobs)(tasks))
    print(found.to_string())
    rows = [
        [
            "blind" if blind else "with the group",
            "set aside" if aside else "tuned on",
            f"{part['split'].sum():.0f} of {N_SEGMENTS * part['split'].count()}",
            f"{part['repeated'].sum():.0f} of {part['repeated'].count()}",
            f"{part['kept'].mean():.2f}",
            f"{part['kept unrevised'].mean():.2f}",
        ]
        for (blind, aside), part in found.groupby(["blind", "aside"])
    ]
    header = ["model", "tables", "splits made", "edits repeated", "same number", "unrevised"]
    return markdown(header, rows)


PARTS = {"tables": real_tables}

if __name__ == "__main__":
    arguments = parser(__doc__, PARTS)
    arguments.add_argument("--jobs", type=int, default=-1)
    arguments.add_argument("--tuning", action="store_true", help="skip the tables set aside")
    options = arguments.parse_args()
    run_parts(__file__, PARTS, options, options)
