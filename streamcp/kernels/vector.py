"""Teach numba a vector of eight doubles, its masks and their operators. See `lanes` for its use."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Vector(types.Type):  # type: ignore[misc]
    pass


VALUES, SINGLES, MASK = _Vector("Lanes"), _Vector("Singles"), _Vector("Mask")
_ELEMENTS = {"Lanes": ir.DoubleType(), "Singles": ir.FloatType(), "Mask": ir.IntType(1)}
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.name], LANES))


register_model(_Vector)(_Model)


def _lower(function: Any, result: Any, emit: Callable[..., Any], kinds: tuple[Any, ...]) -> None:
    """Have `emit` write the instructions. It gets numbers as vectors, and a place as a pointer."""

    def lowered(context: Any, builder: Any, call: Any, arguments: Any) -> Any:
        given, operands = list(zip(arguments, call.args, strict=True)), []
        if isinstance(call.args[0], types.Array):
            # What is stored or gathered comes last.
            end = len(given) - (result == types.none or given[-1][1] == VALUES)
            place = [context.cast(builder, *index, types.intp) for index in given[1:end]]
            operands.append(_pointer(context, builder, *given[0], place))
            given = given[end:]
        for value, kind in given:
            if not isinstance(kind, _Vector):
                value = _broadcast(builder, context.cast(builder, value, kind, types.float64))
            operands.append(value)
        value = emit(builder, *operands)
        return context.get_dummy_value() if result == types.none else value

    lower_builtin(function, *kinds)(lowered)


def _pointer(context: Any, builder: Any, table: Any, kind: Any, place: list[Any]) -> Any:
    array, index = context.make_array(kind)(context, builder, table), place[0].type
    is_whole_row = len(place) < kind.ndim
    if kind.layout != "C":
        place = place + [index(0)] * is_whole_row
        return cgutils.get_item_pointer(context, builder, kind, array, place)
    offset = place[0]
    for axis in range(1, len(place)):
        length = builder.extract_value(array.shape, axis)
        offset = builder.add(builder.mul(offset, length), place[axis])
    # With the last axis known to be LANES long, a named row lies at a constant offset.
    return builder.gep(array.data, [builder.mul(offset, index(LANES)) if is_whole_row else offset])


def _broadcast(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_DOUBLES(ir.Undefined), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, LANES)(None))


def compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Inside kernels, replace calls of the decorated function by what `emit` writes."""

    def register(function: _Function) -> _Function:
        members = {"key": function, "generic": lambda _, kinds, __: signature(result, *kinds)}
        infer_global(function, types.Function(type("Template", (AbstractTemplate,), members)))
        _lower(function, result, emit, (types.VarArg(types.Any),))
        return function

    return register


def constant(number: float) -> Any:
    """The same number in every lane."""
    return _DOUBLES([float(number)] * LANES)


def emit_known(builder: Any, values: Any) -> Any:
    """Put 0 for NaN."""
    return builder.select(builder.fcmp_ordered("ord", values, values), values, constant(0))


def emit_load(builder: Any, pointer: Any) -> Any:
    """Read values as they are stored."""
    stored = ir.VectorType(pointer.type.pointee, LANES)
    return builder.load(builder.bitcast(pointer, stored.as_pointer()), align=4)


def emit_widen(builder: Any, values: Any) -> Any:
    """Turn float32 values into float64."""
    return values if values.type == _DOUBLES else builder.fpext(values, _DOUBLES)


def emit_gather(builder: Any, pointer: Any, offsets: Any) -> Any:
    """Read a value at each lane's own distance from the pointer."""
    offsets, values = builder.fptosi(offsets, ir.VectorType(_LANE, LANES)), _DOUBLES(ir.Undefined)
    for lane in map(_LANE, range(LANES)):
        place = builder.gep(pointer, [builder.extract_element(offsets, lane)])
        values = builder.insert_element(values, builder.load(place), lane)
    return values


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


def emit_choice(sign: str) -> Callable[[Any, Any, Any], Any]:
    """Take the first operand where it compares so with the second, and else the second."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), a, b)


def emit_fold(combine: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Combine the lanes into one number by folding them in half, three times."""

    def emit(builder: Any, values: Any) -> Any:
        for half in (4, 2, 1):
            swapped = ir.VectorType(_LANE, LANES)([lane ^ half for lane in range(LANES)])
            values = combine(builder, values, builder.shuffle_vector(values, values, swapped))
        return builder.extract_element(values, _LANE(0))

    return emit


def emit_anywhere(builder: Any, mask: Any) -> Any:
    """Test the mask as one integer."""
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def _define_operator(name: str, results: dict[_Vector, _Vector], emit: Any) -> None:
    """`results` holds the type of the result for each type of operand."""

    def typer(left: Any, right: Any) -> _Vector | None:
        return results.get(left) or results.get(right)

    function = getattr(operator, name)
    type_callable(function)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        _lower(function, None, emit, kinds)


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    # As in Python, a NaN is unequal to everything and fails every other comparison.
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, left, right: compare(builder, sign, left, right)


for _name, _method in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define_operator(
            _prefix + _name, {VALUES: VALUES, SINGLES: SINGLES}, getattr(ir.IRBuilder, _method)
        )
for _name, _sign in {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}.items():
    _define_operator(_name, {VALUES: MASK}, _comparison(_sign))
for _name in ("and_", "or_"):
    _define_operator(_name, {MASK: MASK}, getattr(ir.IRBuilder, _name))
