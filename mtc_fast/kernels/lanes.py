"""SIMD over sixteen series at once, so that a kernel reads like its formula for one series.

In a kernel, `lanes_of` views an array whose last axis is the series. Indexing its other axes then gives `Lanes`, on
which arithmetic, comparisons, ``abs`` and NumPy's ``where``, ``minimum``, ``maximum``, ``sqrt`` and ``rint`` work as
they do on an array. So the same function also runs on NumPy's own arrays.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mtc_fast._types import Array

WIDTH = 16
#: Added to a float32 divisor that may be zero, as TINY is to a float64 one.
SLIGHT = 1e-30

Lanes: TypeAlias = Any
LaneArray: TypeAlias = Any

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)


def along_lanes(by_feature: Array) -> Array:
    """Return values by feature in float32, with the last axis extended cyclically by `WIDTH`.

    The features of any tile's series are then one contiguous run of that axis.
    """
    n_features = by_feature.shape[-1]
    return np.ascontiguousarray(by_feature.astype(np.float32)[..., np.arange(n_features + WIDTH) % n_features])


class _Vector(types.Type):  # type: ignore[misc]
    """The Numba type of a vector of lanes, or of a mask of them."""

    def __init__(self, name: str, machine_type: Any) -> None:
        super().__init__(name)
        self.machine_type = machine_type


class _View(types.Type):  # type: ignore[misc]
    """The Numba type of what `lanes_of` returns."""

    def __init__(self, array: Any) -> None:
        super().__init__(f"lanes of {array}")
        self.array = array


_LANES = _Vector("lanes", _FLOATS)
_MASK = _Vector("mask", _FLAGS)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.machine_type)


@register_model(_View)
class _ViewModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _View) -> None:
        steps = types.UniTuple(types.intp, kind.array.ndim)
        super().__init__(manager, kind, [("address", types.intp), ("length", types.intp), ("strides", steps)])


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Broadcast a scalar to every lane. A vector is returned unchanged."""
    if isinstance(kind, _Vector):
        return value
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float32), ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


@intrinsic  # type: ignore[untyped-decorator]
def in_all_lanes(_: Any, number: Any) -> Any:
    """Return a vector that holds ``number`` in every lane."""
    return _LANES(number), lambda context, builder, _, values: _spread(context, builder, number, values[0])


def _define(function: Callable[..., Any], n_arguments: int, result: Any, emit: Callable[..., Any]) -> None:
    """Overload ``function`` for vector arguments. ``emit`` receives the builder, and each argument as a vector."""

    def result_of(*kinds: Any) -> Any:
        has_vector = any(isinstance(kind, _Vector) for kind in kinds)
        return result if has_vector and all(isinstance(kind, _Vector | types.Number) for kind in kinds) else None

    typers = {1: lambda a: result_of(a), 2: lambda a, b: result_of(a, b), 3: lambda a, b, c: result_of(a, b, c)}
    type_callable(function)(lambda _: typers[n_arguments])

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(signature.args, values, strict=True)
        return emit(builder, *(_spread(context, builder, kind, value) for kind, value in pairs))

    lower_builtin(function, _Vector, *[types.Any] * (n_arguments - 1))(lower)
    if n_arguments == 2:
        lower_builtin(function, types.Number, _Vector)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    return lambda builder, left, right: getattr(builder, instruction)(left, right, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.fcmp_ordered(sign, left, right)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(builder.fcmp_ordered(sign, left, right), left, right)


def _builtin(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, [vector])

    return emit


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), 2, _LANES, _arithmetic(_instruction))
    _define(getattr(operator, f"i{_name}"), 2, _LANES, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), 2, _MASK, _comparison(_sign))
_define(operator.and_, 2, _MASK, ir.IRBuilder.and_)
_define(operator.or_, 2, _MASK, ir.IRBuilder.or_)
_define(np.where, 3, _LANES, ir.IRBuilder.select)
_define(np.minimum, 2, _LANES, _choice("<"))
_define(np.maximum, 2, _LANES, _choice(">"))
_define(abs, 1, _LANES, _builtin("fabs"))
_define(np.sqrt, 1, _LANES, _builtin("sqrt"))
_define(np.rint, 1, _LANES, _builtin("rint"))
_define(np.any, 1, types.boolean, _any)


@intrinsic  # type: ignore[untyped-decorator]
def lanes_of(_: Any, array: Any, first: Any) -> Any:
    """Return a view of ``array[..., first : first + WIDTH]``, whose items are vectors.

    The array must be float32, and its last axis contiguous.
    """
    if array.dtype != types.float32:
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        whole = context.make_array(array)(context, builder, values[0])
        view = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        view.address = builder.ptrtoint(builder.gep(whole.data, [values[1]]), cgutils.intp_t)
        view.length = builder.extract_value(whole.shape, 0)
        view.strides = whole.strides
        return view._getvalue()

    return _View(array)(array, types.intp), generate


@intrinsic  # type: ignore[untyped-decorator]
def add_lanes(_: Any, sums: Any, first: Any, lanes: Any) -> Any:
    """Add the lanes to ``sums.flat[first : first + WIDTH]``. The sums must be float64 and contiguous."""
    if sums.dtype != types.float64 or sums.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        doubles = ir.VectorType(ir.DoubleType(), WIDTH)
        data = context.make_array(sums)(context, builder, values[0]).data
        pointer = builder.bitcast(builder.gep(data, [values[1]]), doubles.as_pointer())
        builder.store(builder.fadd(builder.load(pointer, align=8), builder.fpext(values[2], doubles)), pointer, align=8)
        return context.get_dummy_value()

    return types.none(sums, types.intp, lanes), generate


@intrinsic  # type: ignore[untyped-decorator]
def load_lanes(_: Any, values: Any, first: Any) -> Any:
    """Load ``values.flat[first : first + WIDTH]`` as lanes. The values must be contiguous, of any real type."""
    if values.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(values.dtype), WIDTH)
        data = context.make_array(values)(context, builder, arguments[0]).data
        vector = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), stored.as_pointer()), align=1)
        if isinstance(values.dtype, types.Integer):
            return builder.sitofp(vector, _FLOATS)
        return vector if stored == _FLOATS else builder.fptrunc(vector, _FLOATS)

    return _LANES(values, types.intp), generate


def _pointer(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """Return a pointer to the vector at an index, or a tuple of indices, of a view. None may be negative."""
    view = cgutils.create_struct_proxy(kinds[0])(context, builder, values[0])
    if isinstance(kinds[1], types.BaseTuple):
        indices = list(zip(kinds[1], cgutils.unpack_tuple(builder, values[1]), strict=True))
    else:
        indices = [(kinds[1], values[1])]
    address = view.address
    for axis, (kind, index) in enumerate(indices):
        offset = builder.mul(context.cast(builder, index, kind, types.intp), builder.extract_value(view.strides, axis))
        address = builder.add(address, offset)
    return builder.inttoptr(address, _FLOATS.as_pointer())


def _names_a_vector(view: Any, index: Any) -> bool:
    n_indices = len(index) if isinstance(index, types.BaseTuple) else 1
    return isinstance(view, _View) and n_indices == view.array.ndim - 1


type_callable(operator.getitem)(lambda _: lambda view, index: _LANES if _names_a_vector(view, index) else None)
type_callable(operator.setitem)(lambda _: lambda view, index, _: types.none if _names_a_vector(view, index) else None)
type_callable(len)(lambda _: lambda view: types.intp if isinstance(view, _View) else None)


@lower_builtin(operator.getitem, _View, types.Any)  # type: ignore[untyped-decorator]
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args, values), align=4)


@lower_builtin(operator.setitem, _View, types.Any, types.Any)  # type: ignore[untyped-decorator]
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = _spread(context, builder, signature.args[2], values[2])
    builder.store(vector, _pointer(context, builder, signature.args, values), align=4)
    return context.get_dummy_value()


@lower_builtin(len, _View)  # type: ignore[untyped-decorator]
def _length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return cgutils.create_struct_proxy(signature.args[0])(context, builder, values[0]).length
