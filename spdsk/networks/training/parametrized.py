"""Pickling for module instances that use torch's ``parametrize``, as spd_learn's do."""

import io
import pickle
from typing import Any

from torch import nn
from torch.nn.utils import parametrize


def _revive(base: type[nn.Module], attributes: dict[str, Any]) -> nn.Module:
    def computed(name: str) -> property:
        return property(lambda module: module.parametrizations[name]())

    names = attributes["_modules"]["parametrizations"]
    cls: Any = type(f"Parametrized{base.__name__}", (base,), {n: computed(n) for n in names})
    module = cls.__new__(cls)
    vars(module).update(attributes)
    return module


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, nn.Module) and parametrize.is_parametrized(value):
            return _revive, (parametrize.type_before_parametrizations(value), vars(value))
        return NotImplemented


class Picklable:
    """Stands in for a module whose class torch made on the fly, and unpickles as the module."""

    def __init__(self, module: nn.Module) -> None:
        self.module = module

    def __reduce__(self) -> tuple[Any, ...]:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(self.module)
        return pickle.loads, (buffer.getvalue(),)

    @classmethod
    def wrap(cls, value: Any) -> Any:
        """``value``, in a stand-in if it needs one."""
        parts = value.modules() if isinstance(value, nn.Module) else ()
        return cls(value) if any(map(parametrize.is_parametrized, parts)) else value

    @classmethod
    def unwrap(cls, value: Any) -> Any:
        """The inverse of `wrap`, for copies that never went through pickle."""
        return value.module if isinstance(value, cls) else value
