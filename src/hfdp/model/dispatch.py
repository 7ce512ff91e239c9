"""Call one kernel of every family from compiled code.

The families are a tuple of different types, which a compiled loop cannot go over. So the calls are
written out one after another as the caller is compiled. They are Numba intrinsics, which emit the
calls directly: recursion through `overload` does the same, and adds a quarter to the compile time.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numba import types
from numba.extending import intrinsic


def on_rows(name: str) -> Callable[..., Any]:
    """``call(prior, values, packed, arguments)``, which runs each family's kernel `name` as::

    kernel(family, its rows of values, its section of packed, *arguments)
    """

    @intrinsic
    def call(typing: Any, prior: Any, values: Any, packed: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            code = _Code(context, builder)
            own_prior, own_values, own_packed, rest = map(_Value, signature.args, given)
            for f, family in enumerate(code.items(code.field(own_prior, "families"))):
                rows = code.part(own_values, code.field(own_prior, "value_starts"), f, last=False)
                section = code.part(
                    own_packed, code.field(own_prior, "section_starts"), f, last=True
                )
                code.call(_kernel(family, name), [family, rows, section, *code.items(rest)])
                code.release(rows, section)
            return context.get_dummy_value()

        return types.none(prior, values, packed, arguments), generate

    return call


def on_cell(name: str) -> Callable[..., Any]:
    """``call(prior, packed, arguments)``, which adds up each family's kernel `name` as::

    total = kernel(family, its section of packed, total, *arguments)
    """

    @intrinsic
    def call(typing: Any, prior: Any, packed: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            code = _Code(context, builder)
            own_prior, own_packed, rest = map(_Value, signature.args, given)
            total = _Value(types.float64, context.get_constant(types.float64, 0.0))
            for f, family in enumerate(code.items(code.field(own_prior, "families"))):
                section = code.part(
                    own_packed, code.field(own_prior, "section_starts"), f, last=True
                )
                total = code.call(
                    _kernel(family, name), [family, section, total, *code.items(rest)]
                )
                code.release(section)
            return context.cast(builder, total.code, total.type, types.float64)

        return types.float64(prior, packed, arguments), generate

    return call


@dataclass(frozen=True)
class _Value:
    """A value of the function that is being compiled: Numba's type, and LLVM's handle on it."""

    type: Any
    code: Any


def _kernel(family: _Value, name: str) -> Any:
    return getattr(family.type.instance_class.kernels(), name)


@dataclass(frozen=True)
class _Code:
    """Emits the few operations that the calls need."""

    context: Any
    builder: Any

    def items(self, whole: _Value) -> list[_Value]:
        """The items of a tuple."""
        extract = self.builder.extract_value
        return [_Value(own, extract(whole.code, at)) for at, own in enumerate(whole.type)]

    def field(self, record: _Value, name: str) -> _Value:
        return self.items(record)[record.type.fields.index(name)]

    def part(self, array: _Value, starts: _Value, f: int, *, last: bool) -> _Value:
        """The slice ``starts[f]:starts[f + 1]`` of the array's first axis, or of its `last`."""
        index = self.call(slice, self.items(starts)[f : f + 2])
        if last:
            pair = types.Tuple([types.ellipsis, index.type])
            codes = [self.context.get_dummy_value(), index.code]
            index = _Value(pair, self.context.make_tuple(self.builder, pair, codes))
        return self.call(operator.getitem, [array, index])

    def call(self, function: Any, arguments: Sequence[_Value]) -> _Value:
        """Call a kernel, or anything else that compiled code can."""
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(callee, tuple(a.type for a in arguments), {})
        codes = [
            self.context.cast(self.builder, argument.code, argument.type, wanted)
            for argument, wanted in zip(arguments, signature.args, strict=True)
        ]
        result = self.context.get_function(callee, signature)(self.builder, codes)
        return _Value(signature.return_type, result)

    def release(self, *arrays: _Value) -> None:
        """Give up the references that slicing took."""
        for array in arrays:
            self.context.nrt.decref(self.builder, array.type, array.code)
