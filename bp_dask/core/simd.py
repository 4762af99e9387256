"""Vectors of eight float64 for compiled code, with + - * / and the few functions below.

numba vectorises neither libm's `exp` nor a search for the largest value, and those are our inner
loops. LLVM lowers these vectors to whatever the processor has, from NEON to AVX-512.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import ConcreteTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

LANES = 8
Vector: TypeAlias = Any

_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_WORDS = ir.VectorType(ir.IntType(64), LANES)
_ORDER = ir.VectorType(ir.IntType(32), LANES)
# (2^f - 1) / f on [-1/2, 1/2], highest power first: a Chebyshev fit, good to 2e-15.
_POLYNOMIAL = (
    7.070977866508138e-09,
    1.0205905413765595e-07,
    1.3215451633221434e-06,
    1.5252672924850737e-05,
    0.00015403530424776529,
    0.0013333558200794592,
    0.009618129107618665,
    0.05550410866465167,
    0.24022650695910075,
    0.6931471805599462,
)
# Adding this rounds to an integer, and leaves that integer as a biased exponent in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023


class _VectorType(types.Type):
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, _DOUBLES)


_V, _F, _I = _VectorType("bp_dask.Vector"), types.float64, types.int64
_POINTER = types.CPointer(_F)


def _instruction(signature: Any, key: Any = None) -> Callable[[Any], Callable[..., Any]]:
    """Teach numba a function from code that builds it. Callers leave out the builder."""

    def register(build: Any) -> Any:
        name = key or build
        template = type("Template", (ConcreteTemplate,), {"key": name, "cases": [signature]})
        infer_global(name, types.Function(template))
        lower_builtin(name, *signature.args)(lambda _, builder, __, args: build(builder, *args))
        return build

    return register


_instruction(_V(_V, _V), operator.add)(ir.IRBuilder.fadd)
_instruction(_V(_V, _V), operator.sub)(ir.IRBuilder.fsub)
_instruction(_V(_V, _V), operator.mul)(ir.IRBuilder.fmul)
_instruction(_V(_V, _V), operator.truediv)(ir.IRBuilder.fdiv)


@_instruction(_V(_POINTER, _I))
def load(builder: Any, start: Any, offset: Any) -> Vector:
    """The eight values from `start[offset]` on."""
    return builder.load(_address(builder, start, offset), align=8)


@_instruction(types.none(_POINTER, _I, _V))
def store(builder: Any, start: Any, offset: Any, values: Vector) -> None:
    """Write eight values from `start[offset]` on."""
    builder.store(values, _address(builder, start, offset), align=8)


@_instruction(_V(_F))
def splat(builder: Any, value: Any) -> Vector:
    """One value in every lane."""
    first = builder.insert_element(_constant(0.0), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _ORDER([0] * LANES))


@_instruction(_V())
def lane_numbers(builder: Any) -> Vector:
    """0, 1, ..., 7."""
    return _DOUBLES([float(lane) for lane in range(LANES)])


@_instruction(_V(_V, _V, _V))
def fma(builder: Any, a: Vector, b: Vector, c: Vector) -> Vector:
    """a * b + c."""
    kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [a, b, c])


@_instruction(_V(_V, _V, _V, _V))
def where_above(builder: Any, a: Vector, b: Vector, then: Vector, otherwise: Vector) -> Vector:
    """`then` in the lanes where a > b, and `otherwise` in the rest."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_instruction(_F(_V))
def lane_sum(builder: Any, values: Vector) -> Any:
    """The sum of the lanes."""
    return _first(builder, _across(builder, values, builder.fadd))


@_instruction(_I(_V, _V))
def place_of_largest(builder: Any, values: Vector, places: Vector) -> Any:
    """The lane of `places` in which `values` is largest; of several, the largest place."""

    def larger(a: Vector, b: Vector) -> Vector:
        return where_above(builder, a, b, a, b)

    largest = _across(builder, values, larger)
    winners = where_above(builder, largest, values, _constant(-1.0), places)
    return builder.fptosi(_first(builder, _across(builder, winners, larger)), ir.IntType(64))


@_instruction(_V(_V))
def one_minus_exp2(builder: Any, x: Vector) -> Vector:
    """1 - 2^x for x <= 0, to full relative precision however close x is to 0."""
    power, series, step = _split_power(builder, x)
    return fma(builder, series, step, builder.fsub(_constant(1.0), power))


@_instruction(_V(_V))
def exp2(builder: Any, x: Vector) -> Vector:
    """2^x for x <= 0, to full relative precision down to 2^-100, where it stays."""
    power, series, step = _split_power(builder, x)
    return builder.fsub(power, builder.fmul(series, step))


def _split_power(builder: Any, x: Vector) -> tuple[Vector, Vector, Vector]:
    """2^x as a - b * c, where a is the nearest whole power."""
    floor = _constant(-100.0)
    x = where_above(builder, x, floor, x, floor)
    rounded = builder.fadd(x, _constant(_ROUNDER))
    fraction = builder.fsub(x, builder.fsub(rounded, _constant(_ROUNDER)))
    exponent = builder.shl(builder.bitcast(rounded, _WORDS), _WORDS([52] * LANES))
    power = builder.bitcast(exponent, _DOUBLES)
    series = _constant(-_POLYNOMIAL[0])
    for coefficient in _POLYNOMIAL[1:]:
        series = fma(builder, series, fraction, _constant(-coefficient))
    return power, series, builder.fmul(fraction, power)


def _constant(value: float) -> Vector:
    return _DOUBLES([value] * LANES)


def _address(builder: Any, start: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(start, [offset]), _DOUBLES.as_pointer())


def _first(builder: Any, values: Vector) -> Any:
    return builder.extract_element(values, ir.IntType(32)(0))


def _across(builder: Any, values: Vector, combine: Callable[[Vector, Vector], Vector]) -> Vector:
    """Combine all lanes, leaving the result in each."""
    for distance in (4, 2, 1):
        order = _ORDER([lane ^ distance for lane in range(LANES)])
        values = combine(values, builder.shuffle_vector(values, values, order))
    return values
