"""Numba's pipeline, without the work that it does several times over.

Numba optimises each function alone, then with all that it calls, and makes machine code of it.
It does all of that again for the copy that each caller takes. Here code is optimised only once it
is part of a whole kernel. This uses Numba's private parts.
"""

from types import SimpleNamespace
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from hfdp._compile.private.links import link_to, links_from


class _KernelLibrary(JITCodeLibrary):
    """Code that is optimised as a whole."""

    def add_linking_library(self, library: Any) -> None:
        link, needed = link_to(library), links_from(self)
        if link is None:
            super().add_linking_library(library)
        more = links_from(library) if link is None else [link]
        needed += [own for own in more if own not in needed]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Make the copies of helpers private first.

        Their unused arguments can then be dropped. And no call can reach another kernel's copy,
        which may round differently. Numba finds its own counting of references by name.
        """
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and not function.name.startswith("NRT_"):
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _HelperLibrary(_KernelLibrary):
    """Code that is only linked into other code, and never given to the engine that runs it."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba would tell the engine where the function's Python objects are. It has none."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class LeanCompiler(Compiler):
    """Numba's own passes, which fill a library of one of our kinds."""

    def define_pipelines(self) -> Any:
        state = self.state
        kind = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
        state.library = kind(state.targetctx.codegen(), "hfdp")
        state.library.enable_object_caching()
        return super().define_pipelines()
