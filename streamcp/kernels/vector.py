"""Teach numba a vector of eight doubles, its masks and their operators. See `lanes` for its use."""

import operator
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Vector(types.Type):  # type: ignore[misc]
    pass


VALUES, MASK = _Vector("Lanes"), _Vector("Mask")
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(
            manager, kind, _DOUBLES if kind == VALUES else ir.VectorType(ir.IntType(1), LANES)
        )


register_model(_Vector)(_Model)


def _lower(function: Any, result: Any, emit: Callable[..., Any], kinds: tuple[Any, ...]) -> None:
    """Have `emit` write the instructions. It gets numbers as vectors, and a place as a pointer."""

    def lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, operands = list(zip(arguments, signature.args, strict=True)), []
        if isinstance(signature.args[0], types.Array):
            (table, kind), row, column, *given = given
            place = [context.cast(builder, *index, types.intp) for index in (row, column)]
            array = context.make_array(kind)(context, builder, table)
            operands.append(cgutils.get_item_pointer(context, builder, kind, array, place))
        for value, kind in given:
            if not isinstance(kind, _Vector):
                value = _broadcast(builder, context.cast(builder, value, kind, types.float64))
            operands.append(value)
        value = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else value

    lower_builtin(function, *kinds)(lowered)


def _broadcast(builder: Any, number: Any) -> Any:
    index = ir.IntType(32)
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)(None))


def compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Inside kernels, replace calls of the decorated function by what `emit` writes."""

    def register(function: _Function) -> _Function:
        type_callable(function)(lambda _: wraps(function)(lambda *kinds: result))
        _lower(function, result, emit, (types.VarArg(types.Any),))
        return function

    return register


def emit_load(builder: Any, pointer: Any) -> Any:
    """Read float32 or float64 values."""
    stored = ir.VectorType(pointer.type.pointee, LANES)
    values = builder.load(builder.bitcast(pointer, stored.as_pointer()), align=4)
    return values if stored == _DOUBLES else builder.fpext(values, _DOUBLES)


def emit_store(builder: Any, pointer: Any, values: Any) -> None:
    """Write float32 or float64 values."""
    stored = ir.VectorType(pointer.type.pointee, LANES)
    values = values if stored == _DOUBLES else builder.fptrunc(values, stored)
    builder.store(values, builder.bitcast(pointer, stored.as_pointer()), align=4)


def emit_call(name: str) -> Callable[[Any, Any], Any]:
    """Apply one of LLVM's own functions to each lane."""

    def emit(builder: Any, values: Any) -> Any:
        kind, full_name = ir.FunctionType(_DOUBLES, [_DOUBLES]), f"llvm.{name}.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, full_name)
        return builder.call(function, [values])

    return emit


def emit_total(builder: Any, values: Any) -> Any:
    """Add the lanes by folding them in half, three times."""
    order = ir.VectorType(ir.IntType(32), LANES)
    for half in (4, 2, 1):
        swapped = order([lane ^ half for lane in range(LANES)])
        values = builder.fadd(values, builder.shuffle_vector(values, values, swapped))
    return builder.extract_element(values, ir.IntType(32)(0))


def emit_anywhere(builder: Any, mask: Any) -> Any:
    """Test the mask as one integer."""
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _define_operator(name: str, operand: _Vector, result: _Vector, emit: Any) -> None:
    def typer(left: Any, right: Any) -> _Vector | None:
        return result if operand in (left, right) else None

    function = getattr(operator, name)
    type_callable(function)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        _lower(function, result, emit, kinds)


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    # As in Python, a NaN is unequal to everything and fails every other comparison.
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, left, right: compare(builder, sign, left, right)


for _name, _method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(_prefix + _name, VALUES, VALUES, getattr(ir.IRBuilder, _method))
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _define_operator(_name, VALUES, MASK, _comparison(_sign))
for _name in ("and_", "or_"):
    _define_operator(_name, MASK, MASK, getattr(ir.IRBuilder, _name))
