"""Hand a NumPy generator to a kernel quickly.

Numba finds the generator's C functions through `ctypes` at every call, which takes longer than many
of our kernels do. Ours read them from the capsule that NumPy keeps for this purpose.
This uses Numba's private parts.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import boxing, cgutils, pythonapi, types

_FIELDS = ("state", "fnptr_next_uint64", "fnptr_next_uint32", "fnptr_next_double")
"""Numba's names for the first words of NumPy's `bitgen_t`."""


def unbox_quickly_in(is_ours: Callable[[Any], bool]) -> None:
    """Take the quick way in each library of code that `is_ours`, and Numba's in any other."""
    usual = boxing.unbox_numpy_random_bitgenerator

    def unbox(kind: Any, bit_generator: Any, code: Any) -> Any:
        chosen = _from_capsule if is_ours(code.context.active_code_library) else usual
        return chosen(kind, bit_generator, code)

    pythonapi._unboxers.functions[types.NumPyRandomBitGeneratorType] = unbox


def _from_capsule(kind: Any, bit_generator: Any, code: Any) -> Any:
    """A generator cannot be made without the capsule, so nothing here can fail."""
    builder, python = code.builder, code.pyapi
    capsule = python.object_getattr_string(bit_generator, "capsule")
    signature = ir.FunctionType(python.voidptr, [python.pyobj, python.cstring])
    get_pointer = cgutils.get_or_insert_function(builder.module, signature, "PyCapsule_GetPointer")
    name = code.context.insert_const_string(builder.module, "BitGenerator")
    words = builder.bitcast(builder.call(get_pointer, [capsule, name]), cgutils.intp_t.as_pointer())
    python.decref(capsule)

    native = cgutils.create_struct_proxy(kind)(code.context, builder)
    native.parent = bit_generator
    for at, field in enumerate(_FIELDS):
        setattr(native, field, builder.load(cgutils.gep(builder, words, at)))
    return pythonapi.NativeValue(native._getvalue())
