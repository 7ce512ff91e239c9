"""All that compiling and caching use of Numba beyond its documented interface.

tests/test_kernel_cache.py fails if one of these stops working.
"""

import pickle
from typing import Any

import numba


def ignore_literals(compiled: Any) -> None:
    """Keep Numba from compiling a kernel anew for each constant that another one passes it."""
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, named: template(
        tuple(map(numba.types.unliteral, args)), named
    )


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
