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
def keep_alive(typing: Any, arrays: Any) -> Any:
    """Keep arrays up to this line: numba frees each after its last use, pointers or not."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_dummy_value()

    return types.none(arrays), build
