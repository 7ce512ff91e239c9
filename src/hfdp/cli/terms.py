"""The library's messages in the command's terms: flags for arguments, and rows from 1."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from hfdp._messages import Terms, word

FLAG_OF_ARGUMENT = {
    "n_clusters": "clusters",
    "covariance_type": "covariance",
    "n_chains": "chains",
    "n_warmup": "warmup",
    "n_draws": "draws",
    "n_jobs": "jobs",
    "random_state": "seed",
    "sensitive_features": "group",
    "sample_weight": "weight",
    "feature_weights": "feature_weight",
    "names": "name",
}
"""The request's field for each of the library's arguments that has another name there."""


def flag(field: str) -> str:
    """The flag that sets a request's field."""
    return f"--{field.replace('_', '-')}"


class CommandTerms(Terms):
    def argument(self, name: str) -> str:
        return flag(FLAG_OF_ARGUMENT.get(name, name))

    def setting(self, name: str, value: str) -> str:
        if value == "True":
            return self.argument(name)
        unquoted = value.strip("'")
        return f"{self.argument(name)} {unquoted}"

    def setting_of_each(self, name: str, values: Mapping[Any, float]) -> str:
        pairs = ",".join(f"{column}={value:.10g}" for column, value in values.items())
        return f"{self.argument(name)} {shlex.quote(pairs)}"

    def level_order(self, column: Any, levels: Sequence[Any]) -> str:
        declaration = f"{column}={', '.join(map(str, levels))}"
        return f"--ordinal {declaration!r}"

    def missing_codes(self, codes: Sequence[float]) -> str:
        return "add " + " ".join(f"--missing {code:.10g}" for code in codes)

    def leaving_out(self, column: Any) -> str:
        return f"add --exclude {shlex.quote(str(column))}"

    def row(self, position: int) -> str:
        return f"data row {position + 1}"

    def column(self, name: Any, argument: str) -> str:
        return f"Column {name!r}" if argument == "X" else super().column(name, argument)

    def row_count(self, count: int) -> str:
        return str(count)


COMMAND = CommandTerms()


def in_flags(said: Any) -> str:
    """A message, a note, a bound or plain text, as a user of the command should read it."""
    return str(word(said, COMMAND))
