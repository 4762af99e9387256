"""Bare pointers into arrays, for compiled code.

numba passes an array as seven words, counts references to it and tests each index for a sign.
A boundary of a small table takes about a microsecond, in which that overhead would dominate.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from numba.core import types
from numba.extending import intrinsic

Floats: TypeAlias = Any  # A pointer to float64.
Integers: TypeAlias = Any  # A pointer to integers.
Stop: TypeAlias = Any  # A pointer to one byte, which another thread sets to end the work.

# Callers leave out the first parameter, which type checkers cannot know.
_intrinsic: Callable[[Any], Callable[..., Any]] = intrinsic


@_intrinsic
def pointer(typing: Any, array: Any, offset: Any) -> Any:
    """Point `offset` items into a contiguous array, which must outlive the pointer."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.gep(data, [arguments[1]])

    return types.CPointer(array.dtype)(array, types.int64), build


@_intrinsic
def advance(typing: Any, start: Any, offset: Any) -> Any:
    """Point `offset` items further."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]])

    return start(start, types.int64), build


@_intrinsic
def aligned(typing: Any, start: Any) -> Any:
    """Point up to seven float64 further, to where no vector straddles two lines of the cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.ptrtoint(arguments[0], context.get_value_type(types.intp))
        bytes_left = builder.and_(builder.neg(address), address.type(63))
        return builder.gep(arguments[0], [builder.lshr(bytes_left, address.type(3))])

    return start(start), build


@_intrinsic
def keep_alive(typing: Any, arrays: Any) -> Any:
    """Keep arrays up to this line: numba frees each after its last use, pointers or not."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_dummy_value()

    return types.none(arrays), build


@_intrinsic
def zero(typing: Any) -> Any:
    """0, for a counter. Given a plain 0, numba compiles each callee once more for that value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_constant(types.int64, 0)

    return types.int64(), build
