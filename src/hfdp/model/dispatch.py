"""Call one kernel of every family from compiled code.

The families are a tuple of different types, which a compiled loop cannot go over. So Numba is told
how to call the first family and then the rest. It unrolls that as it compiles the caller, and
nothing of it is left at run time.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import overload


def on_rows(name: str) -> Callable[..., None]:
    """A function that calls each family's kernel `name` on its own `values` and its own block.

    Kernels call it as ``f(prior.families, prior, values, packed, arguments)``.
    """

    def call(families: Any, prior: Any, values: Any, packed: Any, arguments: Any) -> None:
        raise NotImplementedError("Only compiled code can call this.")

    @overload(call, inline="always")
    def unroll(families: Any, prior: Any, values: Any, packed: Any, arguments: Any) -> Any:
        f, own = _first_of(families, prior, name)

        def first_and_rest(
            families: Any, prior: Any, values: Any, packed: Any, arguments: Any
        ) -> None:
            rows = values[prior.value_starts[f] : prior.value_starts[f + 1]]
            block = packed[..., prior.block_starts[f] : prior.block_starts[f + 1]]
            own(families[0], rows, block, *arguments)
            call(families[1:], prior, values, packed, arguments)

        def nothing(families: Any, prior: Any, values: Any, packed: Any, arguments: Any) -> None:
            pass

        return first_and_rest if own else nothing

    return call


def on_cell(name: str) -> Callable[..., float]:
    """A function that calls each family's kernel `name` on its own block, and adds the results.

    Kernels call it as ``f(prior.families, prior, packed, arguments)``.
    """

    def call(families: Any, prior: Any, packed: Any, arguments: Any) -> float:
        raise NotImplementedError("Only compiled code can call this.")

    @overload(call, inline="always")
    def unroll(families: Any, prior: Any, packed: Any, arguments: Any) -> Any:
        f, own = _first_of(families, prior, name)

        def first_and_rest(families: Any, prior: Any, packed: Any, arguments: Any) -> float:
            block = packed[prior.block_starts[f] : prior.block_starts[f + 1]]
            result: float = own(families[0], block, *arguments)
            return result + call(families[1:], prior, packed, arguments)

        def nothing(families: Any, prior: Any, packed: Any, arguments: Any) -> float:
            return 0.0

        return first_and_rest if own else nothing

    return call


def _first_of(families: Any, prior: Any, name: str) -> tuple[int, Any]:
    """The position of the first of the remaining `families`, and its kernel, or None at the end.

    The arguments are Numba's types, not values.
    """
    position = len(prior[prior.fields.index("families")]) - len(families)
    if len(families) == 0:
        return position, None
    return position, getattr(families[0].instance_class.kernels(), name)
