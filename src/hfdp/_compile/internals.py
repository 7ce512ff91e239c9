"""All that compiling and caching use of Numba beyond its documented interface.

tests/test_kernel_cache.py fails if one of these stops working.
"""

import itertools
import os
import pickle
from typing import Any

import numba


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


def processor(context: Any) -> Any:
    """The system, the processor and the instructions that code is compiled for."""
    return context.codegen().magic_tuple()


def serialise(result: Any) -> bytes:
    """The machine code of a compiled function, with what Numba needs to call it."""
    if result.library.has_dynamic_globals:
        raise ValueError("The code holds addresses that mean nothing to another process.")
    return pickle.dumps((result.signature.args, result._reduce()))


def deserialise(data: bytes, signature: Any, context: Any) -> Any:
    """The compiled function that `serialise` was given, which must have this `signature`."""
    from numba.core.compiler import CompileResult

    context.refresh()
    saved_signature, parts = pickle.loads(data)
    if saved_signature != tuple(signature):
        raise ValueError("The code is for other types of the same names.")
    return CompileResult._rebuild(context, *parts)
