"""Pass a named tuple of arrays as one pointer.

numba would pass each array as seven arguments, and hundreds of arguments a call make compiling several times as slow.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model


class _Reference(types.Type):  # type: ignore[misc]
    def __init__(self, group: Any) -> None:
        self.group = group
        super().__init__(f"&{group}")


@register_model(_Reference)
class _AsPointer(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.group).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        field = reference.group[reference.group.fields.index(name)]
        return _Reference(field) if isinstance(field, types.BaseNamedTuple) else field


def _field(context: Any, builder: Any, reference: _Reference, pointer: Any, name: str) -> Any:
    index = reference.group.fields.index(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, index)
    return address if isinstance(reference.group[index], types.BaseNamedTuple) else builder.load(address)


def _by_reference(_: Any, group: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return args[0] if group == types.none else cgutils.alloca_once_value(builder, args[0])

    return (group if group == types.none else _Reference(group))(group), generate


lower_getattr_generic(_Reference)(_field)
#: Valid until the calling function returns. None stays None.
by_reference: Any = intrinsic(_by_reference)
