"""Teaches numba to read and write the fields of a Record, and to run a Task."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
)

from spacemath.compiled.record import WORD_BYTES, Field, Record, Storage
from spacemath.compiled.task import Task, call_c, run

_ADDRESS, _INTEGER, _DOUBLE = ir.IntType(8).as_pointer(), ir.IntType(64), ir.DoubleType()


class RecordType(types.Type):
    """In compiled code a record is its address."""

    def __init__(self, record: type[Record]) -> None:
        self.record = record
        super().__init__(f"{record.__module__}.{record.__qualname__}")


register_model(RecordType)(models.OpaqueModel)


def _type_of(field: Field) -> Any:
    match field.storage:
        case Storage.FLOAT:
            return types.float64
        case Storage.INT | Storage.CHOICE:
            return types.int64
        case Storage.BOOL:
            return types.boolean
        case Storage.VECTOR:
            return types.UniTuple(types.float64, field.words)
        case Storage.MATRIX:
            return types.UniTuple(types.UniTuple(types.float64, 3), 3)
        case Storage.RECORD:
            return RecordType(field.holds)
        case Storage.FLOATS:
            return types.Array(types.float64, 1, "C")
        case Storage.RECORDS:
            return types.Array(RecordType(field.holds), 1, "C", readonly=True)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, owner: RecordType, name: str) -> Any:
        return _type_of(owner.record.layout[name]) if name in owner.record.layout else None


def _pointer(builder: Any, record: Any, word: int, to: Any) -> Any:
    return builder.bitcast(builder.gep(record, [_INTEGER(word * WORD_BYTES)], inbounds=True), to.as_pointer())


@lower_getattr_generic(RecordType)
def _load(context: Any, builder: Any, owner: RecordType, record: Any, name: str) -> Any:
    field = owner.record.layout[name]
    kind = _type_of(field)
    if field.storage in (Storage.BOOL, Storage.CHOICE):
        return context.cast(builder, builder.load(_pointer(builder, record, field.word, _DOUBLE)), types.float64, kind)
    if field.storage in (Storage.FLOATS, Storage.RECORDS):
        array = context.make_array(kind)(context, builder)
        data = builder.load(_pointer(builder, record, field.word, array.data.type))
        length = builder.load(_pointer(builder, record, field.word + 1, _INTEGER))
        stride = _INTEGER(WORD_BYTES)
        context.populate_array(array, data=data, shape=[length], strides=[stride], itemsize=stride, meminfo=None)
        return array._getvalue()
    return builder.load(_pointer(builder, record, field.word, context.get_value_type(kind)))


@lower_setattr_generic(RecordType)
def _store(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (owner, given), (record, value) = signature.args, arguments
    field = owner.record.layout[name]
    if field.storage in (Storage.RECORD, Storage.FLOATS, Storage.RECORDS):
        raise TypeError(f"a kernel cannot rewire {owner}.{name}")
    value = context.cast(builder, value, given, _type_of(field))
    if field.storage in (Storage.BOOL, Storage.CHOICE):
        value = context.cast(builder, value, _type_of(field), types.float64)
    builder.store(value, _pointer(builder, record, field.word, value.type))


@intrinsic
def _call(_typing: Any, task: RecordType, context: RecordType) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        function = ir.FunctionType(ir.VoidType(), [_ADDRESS, _ADDRESS]).as_pointer()
        entry = builder.load(_pointer(builder, arguments[0], Task.layout["entry_address"].word, function))
        state = builder.load(_pointer(builder, arguments[0], Task.layout["state_address"].word, _ADDRESS))
        with builder.if_then(builder.icmp_unsigned("!=", entry, function(None))):
            builder.call(entry, [state, arguments[1]])

    return types.void(task, context), generate


@overload(run, jit_options={"_nrt": False})
def _run(task: Any, context: Any) -> Any:
    def compiled(task: Any, context: Any) -> None:
        _call(task, context)

    return compiled


@intrinsic
def _call_address(_typing: Any, function: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer = builder.inttoptr(arguments[0], ir.FunctionType(ir.IntType(32), [_INTEGER] * 4).as_pointer())
        return builder.sext(builder.call(pointer, arguments[1:]), _INTEGER)

    return types.int64(*[types.int64] * 5), generate


@overload(call_c, jit_options={"_nrt": False})
def _call_c(function: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
    def compiled(function: Any, first: Any, second: Any, third: Any, fourth: Any) -> Any:
        return _call_address(function, first, second, third, fourth)

    return compiled
