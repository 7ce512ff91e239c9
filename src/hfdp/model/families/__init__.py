"""The families of columns. `interface` says what one is."""

from typing import Any

from hfdp.model.families.nominal import Nominal

FAMILY_OF_KIND: dict[str, Any] = {"nominal": Nominal}
"""The family for each kind of column that is not Gaussian. To add a family, list it here.

Each has a class method ``for_columns(columns, levels)``, which makes its prior from the training
values (n_features, N) and from each column's number of levels.
"""
