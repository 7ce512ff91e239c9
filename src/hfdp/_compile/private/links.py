"""Let one kernel call another's own machine code, where Numba would give it a copy to optimise.

So a kernel that strings others together compiles quickly, and gives what they give to the last bit.
The call goes by a symbol, which is new each time that the callee is compiled. So a cached caller
keeps a `Link` for each, by which it is joined to the callee of the present process.
This uses Numba's private parts.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from llvmlite import binding


class Link(NamedTuple):
    """A call, by this `symbol`, of a `kernel` with arguments of these types."""

    kernel: Any
    arguments: tuple[Any, ...]
    symbol: str

    def join(self) -> None:
        """Load or compile the kernel, and make the symbol stand for it."""
        self.kernel.compile(self.arguments)
        result = self.kernel.overloads[self.arguments]
        address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
        if not address:
            raise LookupError(f"{self.kernel.__name__} has no machine code to call.")
        binding.add_symbol(self.symbol, address)


_to_library: WeakKeyDictionary[Any, Link] = WeakKeyDictionary()
_from_library: WeakKeyDictionary[Any, list[Link]] = WeakKeyDictionary()


def share(kernel: Any) -> None:
    """Offer all that this kernel has compiled to its callers."""
    for arguments, result in list(kernel.overloads.items()):
        _to_library[result.library] = Link(kernel, arguments, result.fndesc.llvm_func_name)


def link_to(library: Any) -> Link | None:
    """The way to call a library's code, if that is shared."""
    return _to_library.get(library)


def links_from(library: Any) -> list[Link]:
    """The links that a library's code needs, as a list to add to."""
    return _from_library.setdefault(library, [])
