"""Named tuples of arrays that compiled code takes by reference.

Numba passes a tuple field by field, eight words or more to an array. With the sampler's hundred arrays that would
triple the time it takes to compile.
"""

import operator
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

Record = TypeVar("Record", bound=tuple)
_WORD = ir.IntType(64)
# Numba's cache would miss a change to a function in another file, so the types' names depend on all that they serve.
_COMPILED = ["algebra", "bundles", "gaussian", "transform", "patch_growth", "patch_prior", "patch_proposals"]
_COMPILED += ["likelihood", "totals", "../../model/cholesky", "../../model/totals", "../../model/vectors"]
_SOURCE = b"".join((Path(__file__).parent / f"{name}.py").read_bytes() for name in _COMPILED)


def bundle(record: Record) -> Record:
    """The record, to be read as before in Python and in compiled code. It may hold other tuples of arrays."""
    return cast(Record, _Bundle([record]))


def bundle_all(records: list[Record]) -> list[Record]:
    """Records with the same types of array, to be picked by position. Compiled code does not check the bounds."""
    return cast(list[Record], _Bundle(records))


class _Bundle:
    """Its table has each array's address and shape."""

    def __init__(self, records: list) -> None:
        arrays = [array for record in records for array in _arrays(record)]
        if not all(array.flags.c_contiguous for array in arrays):
            raise ValueError("Only contiguous arrays can be bundled.")
        self._table = np.array([word for array in arrays for word in (array.ctypes.data, *array.shape)], np.int64)
        self._address, self._records, self._numba_type_ = self._table.ctypes.data, records, _type_of(records[0])
        self._items = [_Bundle([record]) for record in records] if len(records) > 1 else []
        vars(self).update(records[0]._asdict())

    def __getitem__(self, position: int) -> "_Bundle":
        return self._items[position] if self._items else self


class _BundleType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        layout = repr([record.fields, *map(str, record.types)]).encode()
        super().__init__(f"{record.instance_class.__name__}{zlib.crc32(layout + _SOURCE)}")


_TYPES: dict[tuple, _BundleType] = {}


def _type_of(record: tuple) -> _BundleType:
    key = type(record), *((array.dtype, array.ndim) for array in _arrays(record))
    if key not in _TYPES:
        _TYPES[key] = _BundleType(typeof(record))
    return _TYPES[key]


def _arrays(record: tuple) -> Iterator[np.ndarray]:
    for field in record:
        yield from _arrays(field) if isinstance(field, tuple) else [field]


def _words(kind: Any) -> int:
    return 1 + kind.ndim if isinstance(kind, types.Array) else sum(map(_words, kind))


@register_model(_BundleType)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _BundleType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_BundleType)
def _unbox(_kind: _BundleType, python_object: Any, context: Any) -> Any:
    address = context.pyapi.object_getattr_string(python_object, "_address")
    pointer = context.builder.bitcast(context.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    context.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _BundleType

    def generic_resolve(self, kind: _BundleType, name: str) -> Any:
        return dict(zip(kind.record.fields, kind.record.types, strict=True)).get(name)


@lower_getattr_generic(_BundleType)
def _field(context: Any, builder: Any, kind: _BundleType, table: Any, name: str) -> Any:
    position = kind.record.fields.index(name)
    return _read(context, builder, kind.record[position], table, _words(kind.record.types[:position]))


def _read(context: Any, builder: Any, kind: Any, table: Any, start: int) -> Any:
    if not isinstance(kind, types.Array):
        parts = [_read(context, builder, part, table, start + _words(kind.types[:k])) for k, part in enumerate(kind)]
        return context.make_tuple(builder, kind, parts)
    address, *shape = words = [builder.load(builder.gep(table, [_WORD(start + k)])) for k in range(_words(kind))]
    for word in words:  # so that they are not read again in every turn of a loop
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    array, strides = context.make_array(kind)(context, builder), [_WORD(kind.dtype.bitwidth // 8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data, sizes = builder.inttoptr(address, array.data.type), cgutils.pack_array(builder, shape)
    context.populate_array(array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


type_callable(operator.getitem)(lambda _context: lambda kind, at: kind if isinstance(kind, _BundleType) else None)


@lower_builtin(operator.getitem, _BundleType, types.int64)
def _item(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(arguments[0], [builder.mul(arguments[1], _WORD(_words(signature.args[0].record)))])
