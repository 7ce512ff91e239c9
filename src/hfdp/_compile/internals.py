"""What the decorators and the cache use of Numba beyond its documented interface.

tests/test_kernel_cache.py or tests/test_compiling.py fails if one of these stops working.
"""

import itertools
import os
import pickle
from typing import Any

import numba

from hfdp._compile import links


def ignore_literals(compiled: Any) -> None:
    """Keep Numba from compiling a kernel anew for each constant that another one passes it."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, named: template(
        tuple(map(numba.types.unliteral, args)), named
    )


def use_names_of_our_own() -> None:
    """Number this process's compiled functions unlike those of any other process.

    Numba counts from 1 and puts the number in each symbol. A kernel that is compiled again could so
    get the name that its earlier copy has inside a cached caller. The two would then share their
    constants, and the new entry would fail in every later process.
    """
    from numba.core.bytecode import FunctionIdentity

    FunctionIdentity._unique_ids = itertools.count(int.from_bytes(os.urandom(6)))


def install_cache(compiled: Any, cache: Any) -> None:
    """Make Numba ask `cache` before it compiles, and tell `cache` once it has, or has failed to."""
    load_or_compile = compiled.compile

    def compile_and_release(signature: Any) -> Any:
        try:
            return load_or_compile(signature)
        finally:
            cache.release(signature)

    compiled._cache = cache
    compiled.compile = compile_and_release


def share_code(compiled: Any) -> None:
    """Make other kernels call this one's own machine code."""
    load_or_compile = compiled.compile

    def compile_and_share(signature: Any) -> Any:
        entry_point = load_or_compile(signature)
        links.share(compiled)
        return entry_point

    compiled.compile = compile_and_share


def processor(context: Any) -> Any:
    """The system, the processor and the instructions that code is compiled for."""
    return context.codegen().magic_tuple()


def serialise(result: Any) -> bytes:
    """The machine code of a compiled function, with what Numba needs to call it."""
    if result.library.has_dynamic_globals:
        raise ValueError("The code holds addresses that mean nothing to another process.")
    needed = links.links_from(result.library)
    return pickle.dumps((result.signature.args, needed, result._reduce()))


def deserialise(data: bytes, signature: Any, context: Any) -> Any:
    """The compiled function that `serialise` was given, which must have this `signature`."""
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    # Numba's own cache would load all that is needed to compile, which takes half a second.
    rtsys.initialize(context)
    saved_signature, needed, parts = pickle.loads(data)
    if saved_signature != tuple(signature):
        raise ValueError("The code is for other types of the same names.")
    for link in needed:
        link.join()
    result = CompileResult._rebuild(context, *parts)
    links.links_from(result.library).extend(needed)
    return result
