"""Groups of arrays and numbers that a kernel takes as one pointer.

A named tuple of a hundred arrays costs tens of microseconds to pass from Python, and minutes to compile.
A `Block` keeps the address and length of each array in a table, and compiled code reads the table.
"""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, dataclass_transform, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

T = TypeVar("T")
State = Annotated[T, "state"]  # a field that a run changes, and that a snapshot therefore holds

_APART = 512  # bytes
_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


class _Field(NamedTuple):
    word: int  # its place in the table
    kind: Any  # int, float, bool, a Block class, or the dtype of an array
    is_state: bool


class _BlockType(types.Type):  # type: ignore[misc]
    def __init__(self, block: "type[Block]") -> None:
        self.block = block
        super().__init__(f"{block.__module__}.{block.__name__}")

    def field_type(self, name: str) -> Any:
        kind = self.block.fields[name].kind
        if isinstance(kind, np.dtype):
            return types.Array(from_dtype(kind), 1, "C")
        return _SCALARS.get(kind) or kind._numba_type_


@dataclass_transform(kw_only_default=True)
class Block:
    """Declare fields as annotations: flat arrays, int, float, bool or other blocks.

    Kernels may change numbers and the contents of arrays; only Python may put another array in a field.
    """

    fields: ClassVar[dict[str, _Field]]
    _defaults: ClassVar[dict[str, Any]]
    _numba_type_: ClassVar[_BlockType]

    def __init_subclass__(cls) -> None:
        cls.fields, cls._defaults = {}, {}
        for i, (name, hint) in enumerate(cls.__annotations__.items()):
            origin: object = get_origin(hint)
            is_state = origin is Annotated
            kind = get_args(hint)[0] if is_state else hint
            if not isinstance(kind, type):
                kind = _item_type(kind)
            cls.fields[name] = _Field(2 * i, kind, is_state)
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
            if kind in _SCALARS:
                setattr(cls, name, _scalar_property(2 * i, kind))
        cls._numba_type_ = _BlockType(cls)

    def __init__(self, **values: Any) -> None:
        table = np.zeros(2 * len(self.fields), np.int64)
        vars(self).update(_words=table, _reals=table.view(np.float64), _address=table.ctypes.data)
        values = self._defaults | values
        if values.keys() != self.fields.keys():
            raise TypeError(f"{type(self).__name__}: missing or unknown {values.keys() ^ self.fields.keys()}")
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind, _ = self.fields[name]
        own = vars(self)
        if isinstance(kind, np.dtype):
            own[name] = array = _own_copy(value, kind)
            own["_words"][word : word + 2] = array.__array_interface__["data"][0], array.size
        elif issubclass(kind, Block):
            own[name] = value
            own["_words"][word] = vars(value)["_address"]
        else:
            own["_reals" if kind is float else "_words"][word] = value

    def __reduce__(self) -> Any:
        raise TypeError("A running plant cannot be copied or pickled. Use Simulation.snapshot().")

    def views(self, prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
        """A writable view of every `State` field, here and in the blocks within, by dotted name."""
        own = vars(self)
        for name, (word, kind, is_state) in self.fields.items():
            if isinstance(own.get(name), Block):
                yield from own[name].views(f"{prefix}{name}.")
            elif is_state and isinstance(kind, np.dtype):
                yield prefix + name, own[name]
            elif is_state:
                yield prefix + name, own["_reals" if kind is float else "_words"][word : word + 1]


def _own_copy(value: Any, kind: np.dtype[Any]) -> NDArray[Any]:
    """A flat copy, with room behind it if it is small.

    A vectorised loop falls back to scalars when two of its arrays lie close together, and then rounds
    otherwise. Without the room, a small network's last digits would depend on where its arrays happen to lie.
    """
    array = np.array(value, kind).ravel()
    if array.nbytes >= _APART:
        return array
    roomy = np.empty(_APART // kind.itemsize, kind)[: array.size]
    roomy[:] = array
    return roomy


def _item_type(hint: Any) -> np.dtype[Any]:
    """The dtype in an NDArray hint."""
    while get_args(hint):
        hint = get_args(hint)[-1]
    dtype: np.dtype[Any] = np.dtype(hint)
    return dtype


def _scalar_property(word: int, kind: type) -> property:
    table = "_reals" if kind is float else "_words"
    return property(lambda block: kind(vars(block)[table].item(word)))


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, block_type: _BlockType) -> None:
        super().__init__(manager, block_type, _WORD.as_pointer())


@infer_getattr
class _BlockAttributes(AttributeTemplate):  # type: ignore[misc]
    key = _BlockType

    def generic_resolve(self, block_type: _BlockType, name: str) -> Any:
        return block_type.field_type(name) if name in block_type.block.fields else None


def _unbox(block_type: _BlockType, block: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(block, "_address")
    table = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    c.pyapi.decref(address)
    return NativeValue(table)


def _place(builder: Any, table: Any, word: int, llvm_type: Any) -> Any:
    return builder.bitcast(builder.gep(table, [_WORD(word)]), llvm_type.as_pointer())


def _load_constant(builder: Any, place: Any) -> Any:
    """Load what no kernel changes, so that LLVM may hoist it out of loops."""
    value = builder.load(place)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _get(context: Any, builder: Any, block_type: _BlockType, table: Any, name: str) -> Any:
    word, field_type = block_type.block.fields[name].word, block_type.field_type(name)
    if isinstance(field_type, _BlockType):
        return _load_constant(builder, _place(builder, table, word, _WORD.as_pointer()))
    if not isinstance(field_type, types.Array):
        stored = types.int64 if field_type == types.boolean else field_type
        value = builder.load(_place(builder, table, word, context.get_value_type(stored)))
        return context.cast(builder, value, stored, field_type)
    item = context.get_data_type(field_type.dtype)
    size = _WORD(context.get_abi_sizeof(item))
    array = context.make_array(field_type)(context, builder)
    populate_array(
        array,
        data=_load_constant(builder, _place(builder, table, word, item.as_pointer())),
        shape=cgutils.pack_array(builder, [_load_constant(builder, _place(builder, table, word + 1, _WORD))]),
        strides=cgutils.pack_array(builder, [size]),
        itemsize=size,
        meminfo=None,
    )
    return array._getvalue()


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (block_type, given), (table, value) = signature.args, arguments
    field_type = block_type.field_type(name)
    if field_type not in _SCALARS.values():
        raise TypeError(f"a kernel cannot replace {block_type}.{name}")
    stored = types.int64 if field_type == types.boolean else field_type
    value = context.cast(builder, value, given, stored)
    builder.store(value, _place(builder, table, block_type.block.fields[name].word, value.type))


unbox(_BlockType)(_unbox)
lower_getattr_generic(_BlockType)(_get)
lower_setattr_generic(_BlockType)(_set)
