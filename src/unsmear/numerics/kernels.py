"""Turn a Python function into vector machine code, by running it once on stand-ins for its arguments.

This serves the loops that every restoration needs. LLVM translates them in a few hundredths of a
second each, where numba takes seconds, and it does not have to guess how to vectorise them. A kernel's
Python runs while it is traced: `for` over a list unrolls, `for` over `loop` becomes a loop, and `if`
chooses a variant. Nothing here checks an index, so the caller answers for every one.
"""

import ctypes
import inspect
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Annotated, Any

import numpy as np
from llvmlite import binding, ir

_INDEX, _LANE, _SHORT = ir.IntType(64), ir.IntType(32), ir.IntType(16)
_FLOAT, _DOUBLE = ir.FloatType(), ir.DoubleType()

# What a kernel's parameters may be. An array of complex64 counts as twice as many floats.
Index = Annotated[Any, _INDEX, ctypes.c_int64]
Real = Annotated[Any, _FLOAT, ctypes.c_float]
Floats = Annotated[Any, _FLOAT.as_pointer(), ctypes.c_void_p, "fF"]
Doubles = Annotated[Any, _DOUBLE.as_pointer(), ctypes.c_void_p, "d"]
# Floats or doubles: a kernel says which by `Pointer.of_doubles`.
Numbers = Annotated[Any, _FLOAT.as_pointer(), ctypes.c_void_p, "fd"]
# Whole numbers below 65,536, which are loaded as floats.
Shorts = Annotated[Any, _SHORT.as_pointer(), ctypes.c_void_p, "H"]
Indices = Annotated[Any, _INDEX.as_pointer(), ctypes.c_void_p, np.dtype(np.int64).char]

_lock = threading.RLock()
# Writes the kernel that is being traced.
_builder: Any = None


class Value:
    """An index, a float or a vector of floats. A float is spread over the vector that it meets."""

    def __init__(self, code: Any) -> None:
        self.code = code

    def _with(self, other: Any, whole: str, real: str, swap: bool = False) -> "Value":
        pair = _alike(self, other)[:: -1 if swap else 1]
        if pair[0].type == _INDEX:
            return Value(getattr(_builder, whole)(*pair))
        return Value(getattr(_builder, real)(*pair, flags=("contract", "nsz")))

    def __add__(self, other: Any) -> "Value":
        return self._with(other, "add", "fadd")

    def __sub__(self, other: Any) -> "Value":
        return self._with(other, "sub", "fsub")

    def __rsub__(self, other: Any) -> "Value":
        return self._with(other, "sub", "fsub", swap=True)

    def __mul__(self, other: Any) -> "Value":
        return self._with(other, "mul", "fmul")

    def __truediv__(self, other: Any) -> "Value":
        return self._with(other, "sdiv", "fdiv")

    def __radd__(self, other: Any) -> "Value":
        return self + other if other else self

    def __mod__(self, other: Any) -> "Value":
        return self._with(other, "srem", "frem")

    def __gt__(self, other: Any) -> "Value":
        return self._compared(">", other)

    def __lt__(self, other: Any) -> "Value":
        return self._compared("<", other)

    def __abs__(self) -> "Value":
        return self._intrinsic("fabs")

    def __bool__(self) -> bool:
        raise TypeError("This value is not known while the kernel is traced; use `where`.")

    __rmul__ = __mul__

    def root(self) -> "Value":
        return self._intrinsic("sqrt")

    def with_precision(self, double: bool) -> "Value":
        """This vector as doubles, or as floats."""
        kind = ir.VectorType(_DOUBLE if double else _FLOAT, self.code.type.count)
        if kind == self.code.type:
            return self
        return Value((_builder.fpext if double else _builder.fptrunc)(self.code, kind))

    def picked(self, order: Iterable[int], then: "Value | None" = None) -> "Value":
        """The lanes with these numbers, among its own and `then` another vector's."""
        lanes = list(order)
        mask = ir.Constant(ir.VectorType(_LANE, len(lanes)), lanes)
        return Value(
            _builder.shuffle_vector(self.code, (self if then is None else then).code, mask)
        )

    def _compared(self, sign: str, other: Any) -> "Value":
        compare = _builder.icmp_signed if self.code.type == _INDEX else _builder.fcmp_ordered
        return Value(compare(sign, *_alike(self, other)))

    def _intrinsic(self, name: str) -> "Value":
        kind = self.code.type
        return Value(_call(f"llvm.{name}.v{kind.count}f32", kind, self.code))


class Pointer(Value):
    """A place in an array. Adding an index moves it."""

    def __add__(self, index: Any) -> "Pointer":
        return Pointer(_builder.gep(self.code, [_index(index)]))

    def __sub__(self, index: Any) -> "Pointer":
        return self + (0 - index)

    def __getitem__(self, index: Any) -> Value:
        return Value(_builder.load((self + index).code))

    def load(self, width: int) -> Value:
        kind = ir.VectorType(self.code.type.pointee, width)
        if kind.element == _SHORT:
            shorts = _builder.load(self._to(kind), align=2)
            return Value(_builder.uitofp(shorts, ir.VectorType(_FLOAT, width)))
        return Value(_builder.load(self._to(kind), align=4))

    def store(self, vector: Value) -> None:
        _builder.store(vector.code, self._to(vector.code.type), align=4)

    def of_doubles(self) -> "Pointer":
        return Pointer(self._to(_DOUBLE))

    def prefetch(self) -> None:
        """Ask for its cache line early. It may lie outside the array."""
        hints = _LANE(0), _LANE(2), _LANE(1)  # to be read, from the second-level cache, as data
        _call("llvm.prefetch.p0i8", ir.VoidType(), self._to(ir.IntType(8)), *hints)

    def _to(self, kind: Any) -> Any:
        return _builder.bitcast(self.code, kind.as_pointer())


def where(condition: Value, first: Value, second: Any) -> Any:
    return type(first)(_builder.select(condition.code, *_alike(first, second)))


def larger(first: Value, second: Any) -> Value:
    return where(first > second, first, second)


def smaller(first: Value, second: Any) -> Value:
    return where(first < second, first, second)


def loop(start: Any, stop: Any, step: Any = 1) -> Iterator[Value]:
    """`range`, upwards. A turn can hand nothing to the next but through memory: see `folded`."""
    first, before = _index(start), _builder.block
    body, after = _builder.append_basic_block(), _builder.append_basic_block()
    _builder.cbranch((Value(first) < stop).code, body, after)
    _builder.position_at_end(body)
    counter = _builder.phi(_INDEX)
    counter.add_incoming(first, before)
    yield Value(counter)
    following = Value(counter) + step
    counter.add_incoming(following.code, _builder.block)
    _builder.cbranch((following < stop).code, body, after)
    _builder.position_at_end(after)


def folded(count: Value, first: Value, turn: Callable[[Value, Value], Value]) -> Value:
    """`first`, after ``value = turn(value, n)`` for each n below `count`. It stays in registers."""
    before = _builder.block
    head, body, after = (_builder.append_basic_block() for _ in range(3))
    _builder.branch(head)
    _builder.position_at_end(head)
    counter, value = _builder.phi(_INDEX), _builder.phi(first.code.type)
    counter.add_incoming(_index(0), before)
    value.add_incoming(first.code, before)
    _builder.cbranch((Value(counter) < count).code, body, after)
    _builder.position_at_end(body)
    value.add_incoming(turn(Value(value), Value(counter)).code, _builder.block)
    counter.add_incoming((Value(counter) + 1).code, _builder.block)
    _builder.branch(head)
    _builder.position_at_end(after)
    return Value(value)


def call(address: Value, *arguments: Value) -> None:
    """Run the kernel at this `Kernel.address`."""
    codes = [one.code for one in arguments]
    kind = ir.FunctionType(ir.VoidType(), [code.type for code in codes])
    _builder.call(_builder.inttoptr(address.code, kind.as_pointer()), codes)


class Kernel:
    """Decorates a function. Each choice of its keyword-only arguments is compiled when first used.

    The machine code releases the GIL. Arrays must be contiguous.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self.__doc__ = function, function.__doc__
        parameters = inspect.signature(function).parameters.values()
        self._kinds = [p.annotation.__metadata__ for p in parameters if p.kind != p.KEYWORD_ONLY]
        self._arrays = [(n, kind[2]) for n, kind in enumerate(self._kinds) if len(kind) > 2]
        self._variants: dict[Any, tuple[Any, int, Any]] = {}

    def __call__(self, *arguments: Any, **variant: Any) -> None:
        passed = list(arguments)
        for number, letters in self._arrays:
            array = arguments[number]
            if array.dtype.char not in letters or not array.flags.c_contiguous:
                raise TypeError(f"{self._function.__name__} cannot take array {number}.")
            passed[number] = _address_of(array)
        self._compiled(variant)[0](*passed)

    def address(self, **variant: Any) -> int:
        return self._compiled(variant)[1]

    def _compiled(self, variant: dict[str, Any]) -> tuple[Any, int, Any]:
        """The function to call, its address, and the engine that owns its memory."""
        key = tuple(variant.items())
        if key not in self._variants:
            with _lock:
                if key not in self._variants:
                    engine = _translated(self._traced(variant))
                    address = engine.get_function_address("kernel")
                    kind = ctypes.CFUNCTYPE(None, *(kind[1] for kind in self._kinds))
                    self._variants[key] = kind(address), address, engine
        return self._variants[key]

    def _traced(self, variant: dict[str, Any]) -> str:
        global _builder
        module, kind = ir.Module(), ir.FunctionType(ir.VoidType(), [k[0] for k in self._kinds])
        function = ir.Function(module, kind, "kernel")
        function.attributes.add("nounwind")
        _builder = ir.IRBuilder(function.append_basic_block())
        stand_ins = ((Pointer if a.type.is_pointer else Value)(a) for a in function.args)
        self._function(*stand_ins, **variant)
        _builder.ret_void()
        return str(module)


def _address_of(array: Any) -> int:
    try:  # a third of the time of NumPy's own way
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is read-only, strided or empty
        return array.ctypes.data


@cache
def _features() -> str:
    with suppress(RuntimeError):  # LLVM cannot list them on every system
        return str(binding.get_host_cpu_features().flatten())
    return ""


def widest() -> int:
    """How many floats to work on at once. Where registers hold only four, LLVM takes two of them."""
    return 16 if "+avx512f" in _features().split(",") else 8


def _translated(source: str) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), _features(), jit=True)
    module = binding.parse_assembly(source)
    module.triple = machine.triple
    engine = binding.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


def _index(index: Any) -> Any:
    return index.code if isinstance(index, Value) else _INDEX(int(index))


def _alike(first: Value, second: Any) -> list[Any]:
    """Both as LLVM's values of one type. `second` may be a number, or a list of one for each lane."""
    kind = first.code.type
    if not isinstance(second, Value):
        spread = isinstance(kind, ir.VectorType) and not isinstance(second, list)
        return [first.code, kind([float(second)] * kind.count if spread else second)]
    pair = [first.code, second.code]
    for own, other in ((0, 1), (1, 0)):
        if isinstance(wide := pair[other].type, ir.VectorType) and pair[own].type == wide.element:
            lone = Value(_builder.insert_element(wide(None), pair[own], _LANE(0)))
            pair[own] = lone.picked([0] * wide.count).code
    return pair


def _call(name: str, result: Any, *codes: Any) -> Any:
    module, kind = _builder.module, ir.FunctionType(result, [code.type for code in codes])
    return _builder.call(module.globals.get(name) or ir.Function(module, kind, name), codes)
