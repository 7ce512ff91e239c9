"""Call one kernel of every family from compiled code.

The families are a tuple of different types, which a compiled loop cannot go over. So the calls are
strung together as the caller is compiled: each step takes the steps before it, and then calls the
kernel of one family.
"""

from collections.abc import Callable
from typing import Any

import numba

from hfdp._compile import leaf_by_types

Step = Callable[..., Any]


def on_rows(name: str) -> Step:
    """``call(prior, values, packed, arguments)``, which runs each family's kernel `name` as::

    kernel(family, its rows of values, its section of packed, *arguments)
    """

    def start(prior: Any, values: Any, packed: Any, arguments: Any) -> None:
        pass

    def then(earlier: Step, kernel: Step, f: int, after: int) -> Step:
        def step(prior: Any, values: Any, packed: Any, arguments: Any) -> None:
            earlier(prior, values, packed, arguments)
            rows = values[prior.value_starts[f] : prior.value_starts[after]]
            section = packed[..., prior.section_starts[f] : prior.section_starts[after]]
            kernel(prior.families[f], rows, section, *arguments)

        return step

    @leaf_by_types
    def call(prior: Any, values: Any, packed: Any, arguments: Any) -> Step:
        return _string_together(start, then, prior, name)

    return call


def on_cell(name: str) -> Step:
    """``call(prior, packed, arguments)``, which adds up each family's kernel `name` as::

    total = kernel(family, its section of packed, total, *arguments)
    """

    def start(prior: Any, packed: Any, arguments: Any) -> float:
        return 0.0

    def then(earlier: Step, kernel: Step, f: int, after: int) -> Step:
        def step(prior: Any, packed: Any, arguments: Any) -> Any:
            total = earlier(prior, packed, arguments)
            section = packed[..., prior.section_starts[f] : prior.section_starts[after]]
            return kernel(prior.families[f], section, total, *arguments)

        return step

    @leaf_by_types
    def call(prior: Any, packed: Any, arguments: Any) -> Step:
        return _string_together(start, then, prior, name)

    return call


def _string_together(step: Step, then: Callable[..., Step], prior_type: Any, name: str) -> Step:
    """The last step. Those before it are written into it, so only one function is compiled."""
    for f, family in enumerate(prior_type[prior_type.fields.index("families")]):
        kernel = getattr(family.instance_class.kernels(), name)
        step = then(numba.njit(inline="always")(step), kernel, f, f + 1)
    return step
