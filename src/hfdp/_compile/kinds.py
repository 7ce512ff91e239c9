"""What a decorator says of a function, and the documented options of Numba that follow from it."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Kind:
    """A function may be called `from_python`, and other kernels may call its `shared` machine code.

    Its sums may be `reordered`, and it may always be `inlined` in its callers.
    """

    from_python: bool = False
    shared: bool = False
    makes_arrays: bool = True
    reordered: bool = False
    inlined: bool = False

    def documented_options(self) -> dict[str, Any]:
        """Each is given, since a function would otherwise inherit it from its first caller."""
        return {
            "nogil": True,
            "error_model": "numpy",
            "fastmath": {"contract", "reassoc", "nsz"} if self.reordered else False,
            "forceinline": self.inlined,
        }
