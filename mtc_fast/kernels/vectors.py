"""Explicit vectors for inner loops, over LLVM's portable vector type.

A ``@routine`` is a Python function that runs once, at compile time, and emits the code that it describes.
``for`` over ``code.range`` emits a loop; ``for`` over an ordinary range unrolls. Arrays arrive as flat
``Memory`` and integers as ``Index``. Arithmetic has the precision of the argument ``factor``, whatever the
types of the others in memory, and is float64 where there is none.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mtc_fast.kernels.host import LANES

_DOUBLE = ir.DoubleType()
_INT16 = ir.IntType(16)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)

Vector = Any  # an LLVM value of type <n x double> or <n x float>


class Index:
    """A run-time integer."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder = builder
        self.value = value

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self._builder, self._builder.add(self.value, _integer(other)))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self._builder, self._builder.sub(self.value, _integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self._builder, self._builder.mul(self.value, _integer(other)))

    def __and__(self, other: int) -> "Index":
        return Index(self._builder, self._builder.and_(self.value, _integer(other)))

    def at_most(self, other: "Index | int") -> "Index":
        is_less = self._builder.icmp_signed("<", self.value, _integer(other))
        return Index(self._builder, self._builder.select(is_less, self.value, _integer(other)))

    def __floordiv__(self, other: int) -> "Index":
        return Index(self._builder, self._builder.udiv(self.value, _integer(other)))


def _integer(index: Index | int) -> Any:
    return index.value if isinstance(index, Index) else _INT64(index)


def _lanes(order: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT32, len(order)), list(order))


def _suffix(vector: Vector) -> str:
    return f"v{vector.type.count}{'f64' if vector.type.element == _DOUBLE else 'f32'}"


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


class Memory:
    """The elements of a contiguous array, by flat position."""

    def __init__(self, builder: Any, pointer: Any, element: Any, real: Any) -> None:
        self._builder = builder
        self._pointer = pointer
        self._element = element
        self._real = real

    def address(self, at: Index | int, kind: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(self._pointer, [_integer(at)]), kind.as_pointer())

    def index(self, at: Index | int) -> Index:
        value = self._builder.load(self.address(at, self._element))
        return Index(self._builder, self._builder.sext(value, _INT64))

    def pointee(self, at: Index | int) -> "Memory":
        """Return the array of real numbers whose address is stored at ``at``."""
        address = self._builder.load(self.address(at, _INT64))
        return Memory(self._builder, self._builder.inttoptr(address, self._real.as_pointer()), self._real, self._real)

    def splat_bits(self, at: Index, mask: Index, width: int) -> Vector:
        """Load the 8 bytes at ``at``, keep the bits of ``mask``, and broadcast them as a float64 to every lane."""
        bits = self._builder.load(self.address(at, ir.VectorType(_INT64, 1)), align=1)
        masks = self._builder.bitcast(mask.value, bits.type)
        wide = (self._builder.shuffle_vector(each, each, _lanes([0] * width)) for each in (bits, masks))
        return self._builder.bitcast(self._builder.and_(*wide), ir.VectorType(_DOUBLE, width))

    def copy(self, at: Index, source: "Memory", start: Index, width: int) -> None:
        """Copy ``width`` elements from an array of the same type."""
        kind = ir.VectorType(self._element, width)
        self.store(at, self._builder.load(source.address(start, kind), align=1))

    def load(self, at: Index | int, width: int) -> Vector:
        """Load ``width`` elements, in the precision of the arithmetic."""
        vector = self._builder.load(self.address(at, ir.VectorType(self._element, width)), align=1)
        if self._element == self._real:
            return vector
        if (self._element, self._real, width) == (_INT16, _DOUBLE, 4):
            return self._from_int16(vector)
        resize = self._builder.fpext if self._real == _DOUBLE else self._builder.fptrunc
        convert = self._builder.sitofp if isinstance(self._element, ir.IntType) else resize
        return convert(vector, ir.VectorType(self._real, width))

    def _from_int16(self, vector: Any) -> Vector:
        """Convert int16 lanes to float64 exactly, by the magic-number trick.

        Each integer is put in the low bits of a large double, which is then subtracted. AVX2's own conversion competes
        with the multiply-adds, and slows a pass by a tenth on AMD.
        """
        wide = self._builder.zext(vector, ir.VectorType(_INT64, vector.type.count))
        large = ir.Constant(ir.VectorType(_DOUBLE, vector.type.count), [2.0**52 + 2.0**15] * vector.type.count)
        bits = self._builder.xor(wide, self._builder.bitcast(large, wide.type))
        return self._builder.fsub(self._builder.bitcast(bits, large.type), large)

    def splat(self, at: Index | int, width: int) -> Vector:
        """Load one element into every lane."""
        single = self.load(at, 1)
        return self._builder.shuffle_vector(single, single, _lanes([0] * width))

    def store(self, at: Index, vector: Vector) -> None:
        self._builder.store(vector, self.address(at, vector.type), align=1)

    def load_where(self, at: Index, mask: Vector) -> Vector:
        """Load the lanes that a mask marks. The others are zero, and need not lie inside the array."""
        zeros = ir.Constant(ir.VectorType(self._real, mask.type.count), None)
        name = f"llvm.masked.load.{_suffix(zeros)}.p0"
        return _call(self._builder, name, zeros.type, self.address(at, zeros.type), _INT32(1), mask, zeros)

    def store_where(self, at: Index, vector: Vector, mask: Vector) -> None:
        name = f"llvm.masked.store.{_suffix(vector)}.p0"
        _call(self._builder, name, ir.VoidType(), vector, self.address(at, vector.type), _INT32(1), mask)

    def add(self, at: Index, vector: Vector) -> None:
        self.store(at, self._builder.fadd(self.load(at, vector.type.count), vector))

    def prefetch(self, at: Index) -> None:
        """Prefetch a position into the second-level cache. A position outside the array is harmless."""
        read = _INT32(0)
        second_level = _INT32(2)
        data = _INT32(1)
        address = self.address(at, ir.IntType(8))
        _call(self._builder, "llvm.prefetch.p0", ir.VoidType(), address, read, second_level, data)


class Accumulator:
    """A running sum or product, which the optimiser keeps in a register."""

    def __init__(self, builder: Any, initial: Vector) -> None:
        self._builder = builder
        self._slot = cgutils.alloca_once_value(builder, initial)

    @property
    def value(self) -> Vector:
        return self._builder.load(self._slot)

    def add_product(self, left: Vector, right: Vector) -> None:
        name = f"llvm.fmuladd.{_suffix(left)}"
        self._builder.store(_call(self._builder, name, left.type, left, right, self.value), self._slot)

    def add(self, vector: Vector) -> None:
        self._builder.store(self._builder.fadd(self.value, vector), self._slot)

    def multiply(self, vector: Vector) -> None:
        self._builder.store(self._builder.fmul(self.value, vector), self._slot)


class Code:
    """Control flow and arithmetic inside a routine."""

    def __init__(self, builder: Any, real: Any) -> None:
        self._builder = builder
        self._real = real
        #: The number of values in one vector register.
        self.lanes = LANES if real == _DOUBLE else 2 * LANES

    def range(self, start: Index | int, stop: Index | int, step: Index | int = 1) -> Iterator[Index]:
        """Emit a run-time loop, and yield its index once so that the caller emits the body."""
        bounds = _integer(start), _integer(stop), _integer(step)
        with cgutils.for_range_slice(self._builder, *bounds) as (index, _):
            yield Index(self._builder, index)

    def loop(self, start: Index | int, stop: Index | int, step: Index | int = 1) -> Iterator[Index]:
        """Emit a loop as ``range`` does, but forbid LLVM to unroll it.

        Where the trip count varies, each remainder of an unrolled loop would be a mispredicted branch.
        """
        for index in self.range(start, stop, step):
            yield index
            latch = self._builder.block
        module = self._builder.module
        hint = ir.MDValue(module, [], name=str(len(module.metadata)))
        hint.operands = hint, module.add_metadata(["llvm.loop.unroll.disable"])  # a loop ID lists itself first
        latch.terminator.set_metadata("llvm.loop", hint)

    def cases(self, value: Index, most: int) -> Iterator[int]:
        """Emit a switch on ``value``, with one specialised copy of the body for each of 1 to ``most``."""
        done = self._builder.append_basic_block()
        switch = self._builder.switch(value.value, done)
        for case in range(1, most + 1):
            body = self._builder.append_basic_block()
            switch.add_case(_INT64(case), body)
            self._builder.position_at_end(body)
            yield case
            self._builder.branch(done)
        self._builder.position_at_end(done)

    def accumulator(self, initial: Vector) -> Accumulator:
        return Accumulator(self._builder, initial)

    def first_lanes(self, count: Index) -> Vector:
        """Return a mask of a register's first ``count`` lanes, or of all if it has fewer."""
        positions = ir.Constant(ir.VectorType(_INT64, self.lanes), list(range(self.lanes)))
        counts = self._builder.insert_element(ir.Constant(positions.type, None), count.value, _INT32(0))
        return self._builder.icmp_signed(
            "<", positions, self._builder.shuffle_vector(counts, counts, _lanes([0] * self.lanes))
        )

    def zeros(self, width: int) -> Vector:
        return ir.Constant(ir.VectorType(self._real, width), None)

    def ones(self, width: int) -> Vector:
        return ir.Constant(ir.VectorType(self._real, width), [1.0] * width)

    def multiply(self, left: Vector, right: Vector) -> Vector:
        return self._builder.fmul(left, right)

    def absolute(self, vector: Vector) -> Vector:
        return _call(self._builder, f"llvm.fabs.{_suffix(vector)}", vector.type, vector)

    def fall(self, vector: Vector) -> Vector:
        """Return the negative part: the absolute value of each negative lane, and zero in the others."""
        zeros = self.zeros(vector.type.count)
        return self._builder.select(self._builder.fcmp_ordered("<", vector, zeros), self.absolute(vector), zeros)

    def total(self, vector: Vector) -> Vector:
        """Return the sum of a vector's lanes, as a vector of one lane."""
        name = f"llvm.vector.reduce.fadd.{_suffix(vector)}"
        total = _call(self._builder, name, self._real, self._real(-0.0), vector)
        total.fastmath.add("reassoc")
        return self._builder.insert_element(self.zeros(1), total, _INT32(0))

    def totals(self, vectors: Sequence[Vector]) -> Vector:
        """Return a vector whose lane n is the sum of the lanes of ``vectors[n]``.

        There may be at most as many vectors as each has lanes. Adding pairs of vectors in a tree takes a third of the
        shuffles of summing them one by one.
        """
        count = len(vectors)
        width = vectors[0].type.count
        shuffle = self._builder.shuffle_vector
        even, odd = (_lanes(range(first, 2 * width, 2)) for first in (0, 1))
        for _ in range(width.bit_length() - 1):
            pairs = zip(vectors[::2], [*vectors[1::2], vectors[-1]], strict=False)
            vectors = [self._builder.fadd(shuffle(a, b, even), shuffle(a, b, odd)) for a, b in pairs]
        return shuffle(vectors[0], vectors[0], _lanes(range(count)))


def routine(emit: Callable[..., None]) -> Callable[..., None]:
    """Make ``emit(code, *arguments)`` callable from a kernel as ``emit(*arguments)``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = dict(zip(list(inspect.signature(emit).parameters)[1:], signature.args, strict=True))
        real = context.get_data_type(kinds["factor"].dtype) if "factor" in kinds else _DOUBLE

        def wrap(kind: Any, value: Any) -> Memory | Index:
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
                return Memory(builder, pointer, context.get_data_type(kind.dtype), real)
            return Index(builder, context.cast(builder, value, kind, types.int64))

        emit(Code(builder, real), *map(wrap, signature.args, values))
        return context.get_dummy_value()

    @wraps(emit)
    def declare(_: Any, *kinds: Any) -> Any:
        return types.void(*kinds), generate

    return intrinsic(declare)


def subroutine(emit: Callable[..., None]) -> Callable[..., None]:
    """Make a float64 `routine` that is not inlined, so that a kernel with many calls of it compiles it once."""

    def define(module: Any, kinds: list[Any]) -> Any:
        function = cgutils.get_or_insert_function(module, ir.FunctionType(ir.VoidType(), kinds), emit.__name__)
        if function.is_declaration:
            function.linkage = "linkonce_odr"
            function.attributes.add("noinline")
            builder = ir.IRBuilder(function.append_basic_block())
            arguments = (
                Index(builder, value) if value.type == _INT64 else Memory(builder, value, _DOUBLE, _DOUBLE)
                for value in function.args
            )
            emit(Code(builder, _DOUBLE), *arguments)
            builder.ret_void()
        return function

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def plain(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return context.cast(builder, value, kind, types.int64)

        arguments = list(map(plain, signature.args, values))
        builder.call(define(builder.module, [argument.type for argument in arguments]), arguments)
        return context.get_dummy_value()

    @wraps(emit)
    def declare(_: Any, *kinds: Any) -> Any:
        return types.void(*kinds), generate

    return intrinsic(declare)


@routine
def prefetch(code: Code, values: Memory, at: Index) -> None:
    """Prefetch ``values.flat[at]`` of a contiguous array, from a kernel."""
    values.prefetch(at)
