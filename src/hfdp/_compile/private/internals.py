"""What the decorators and the cache use of Numba beyond its documented interface.

tests/compiling/test_private_path.py fails if one of these stops working.
"""

import pickle
from typing import Any

from hfdp._compile.private import links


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
