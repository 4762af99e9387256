"""Vectors of 16 float32 for compiled code: one value for each row of a block.

LLVM splits each into the registers that the processor has: one with AVX-512, two with AVX2 and
four with NEON. Every lane rounds alike.
"""

import math
import operator
from collections.abc import Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import models, register_model

from bp_dask.core.simd import _instruction

LANES = 16
Block: TypeAlias = Any
Singles: TypeAlias = Any  # A pointer to float32.

_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_MANTISSA_BITS = 23
# Adding this rounds to an integer, and leaves that integer in the low bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
_ROOT_HALF_BITS = 0x3F3504F3
# 2^f on [-1/2, 1/2], highest power first: good to 1e-4, and exact at 0.
_EXP2 = (0.05500893, 0.24221097, 0.69328293, 1.0)
# atanh(s) / s and asinh(s) / s as series in s^2, highest power first.
_ATANH = (1 / 9, 1 / 7, 1 / 5, 1 / 3, 1.0)
_ASINH = (-63 / 2816, 35 / 1152, -5 / 112, 3 / 40, -1 / 6, 1.0)
_ASINH_REACH = 0.35


class _BlockType(types.Type):
    pass


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, block_type: Any) -> None:
        super().__init__(manager, block_type, _SINGLES)


_B, _F, _I = _BlockType("bp_dask.Block"), types.float32, types.int64
_POINTER = types.CPointer(_F)

_instruction(_B(_B, _B), operator.add)(ir.IRBuilder.fadd)
_instruction(_B(_B, _B), operator.sub)(ir.IRBuilder.fsub)
_instruction(_B(_B, _B), operator.mul)(ir.IRBuilder.fmul)
_instruction(_B(_B, _B), operator.truediv)(ir.IRBuilder.fdiv)


@_instruction(_B(_POINTER, _I))
def load(builder: Any, start: Any, block: Any) -> Block:
    """The values of the block with this number, counted from `start`."""
    return builder.load(_address(builder, start, block), align=4)


@_instruction(types.none(_POINTER, _I, _B))
def store(builder: Any, start: Any, block: Any, values: Block) -> None:
    """Write the block with this number."""
    builder.store(values, _address(builder, start, block), align=4)


@_instruction(_B(_F))
def splat(builder: Any, value: Any) -> Block:
    """One value in every lane."""
    first = builder.insert_element(_constant(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _words(0))


@_instruction(_B(_B, _B, _B))
def fma(builder: Any, a: Block, b: Block, c: Block) -> Block:
    """a * b + c."""
    return _call(builder, "fmuladd", a, b, c)


@_instruction(_B(_B, _B, _B, _B))
def where_above(builder: Any, a: Block, b: Block, then: Block, otherwise: Block) -> Block:
    """`then` in the lanes where a > b, and `otherwise` in the rest."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_instruction(types.boolean(_B, _B))
def any_above(builder: Any, a: Block, b: Block) -> Any:
    """Whether a > b in any lane."""
    mask = builder.bitcast(builder.fcmp_ordered(">", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", mask, mask.type(0))


@_instruction(_B(_B, _B))
def larger(builder: Any, a: Block, b: Block) -> Block:
    return where_above(builder, a, b, a, b)


@_instruction(_B(_B, _B))
def smaller(builder: Any, a: Block, b: Block) -> Block:
    return where_above(builder, b, a, a, b)


@_instruction(_B(_B))
def size(builder: Any, x: Block) -> Block:
    """|x|."""
    return _call(builder, "fabs", x)


@_instruction(_B(_B, _B))
def with_sign(builder: Any, x: Block, signs: Block) -> Block:
    return _call(builder, "copysign", x, signs)


@_instruction(_B(_B))
def exp2(builder: Any, x: Block) -> Block:
    """2^x for x <= 0, to a relative 1e-4. It stops at 2^-64, far from slow subnormal numbers."""
    x = larger(builder, x, _constant(-64.0))
    rounded = builder.fadd(x, _constant(_ROUNDER))
    fraction = builder.fsub(x, builder.fsub(rounded, _constant(_ROUNDER)))
    exponent = builder.shl(builder.bitcast(rounded, _WORDS), _words(_MANTISSA_BITS))
    power = builder.bitcast(_polynomial(builder, _EXP2, fraction), _WORDS)
    return builder.bitcast(builder.add(power, exponent), _SINGLES)


@_instruction(_B(_B))
def log(builder: Any, x: Block) -> Block:
    """The natural logarithm of a positive, normal number."""
    bits = builder.bitcast(x, _WORDS)
    exponent = builder.ashr(builder.sub(bits, _words(_ROOT_HALF_BITS)), _words(_MANTISSA_BITS))
    near_one = builder.sub(bits, builder.shl(exponent, _words(_MANTISSA_BITS)))
    near_one, one = builder.bitcast(near_one, _SINGLES), _constant(1.0)
    s = builder.fdiv(builder.fsub(near_one, one), builder.fadd(near_one, one))
    rest = builder.fmul(builder.fadd(s, s), _polynomial(builder, _ATANH, builder.fmul(s, s)))
    return fma(builder, builder.sitofp(exponent, _SINGLES), _constant(math.log(2)), rest)


@_instruction(_B(_B))
def asinh(builder: Any, x: Block) -> Block:
    """asinh(x) for 0 <= x < 1e18, to a few units of the last place."""
    root = _call(builder, "sqrt", fma(builder, x, x, _constant(1.0)))
    small = smaller(builder, x, _constant(_ASINH_REACH))
    series = builder.fmul(x, _polynomial(builder, _ASINH, builder.fmul(small, small)))
    return where_above(builder, x, small, log(builder, builder.fadd(x, root)), series)


def _polynomial(builder: Any, coefficients: Sequence[float], x: Block) -> Block:
    value = _constant(coefficients[0])
    for coefficient in coefficients[1:]:
        value = fma(builder, value, x, _constant(coefficient))
    return value


def _call(builder: Any, name: str, *blocks: Block) -> Block:
    kind = ir.FunctionType(_SINGLES, [_SINGLES] * len(blocks))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, blocks)


def _constant(value: float) -> Block:
    return _SINGLES([value] * LANES)


def _words(value: int) -> Any:
    return _WORDS([value] * LANES)


def _address(builder: Any, start: Any, block: Any) -> Any:
    first = builder.gep(start, [builder.mul(block, block.type(LANES))])
    return builder.bitcast(first, _SINGLES.as_pointer())
