"""Keep objects that an earlier release stored working as they did."""

import copy
from typing import Any, ClassVar


class Upgradable:
    """Gives an unpickled or loaded object the attributes that its release did not have.

    A class that gains a parameter or attribute lists it in ``_stored_defaults``, with the value
    that reproduces the earlier behaviour. The tables of all base classes apply. Learned
    attributes, whose names end in an underscore, are given only to fitted objects. One that
    gets a new name is listed in ``_stored_names``, under its earlier name.
    """

    _stored_defaults: ClassVar[dict[str, Any]] = {}
    _stored_names: ClassVar[dict[str, str]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        names = self._stored_table("_stored_names")
        state = {names.get(name, name): value for name, value in state.items()}
        fitted = any(name.endswith("_") for name in state)
        defaults = {
            name: copy.deepcopy(value)
            for name, value in self._stored_table("_stored_defaults").items()
            if fitted or not name.endswith("_")
        }
        vars(self).update(defaults | state)

    def _stored_table(self, name: str) -> dict[str, Any]:
        tables = (vars(cls).get(name, {}) for cls in reversed(type(self).__mro__))
        return {key: value for table in tables for key, value in table.items()}
