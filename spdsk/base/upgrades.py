"""Keep objects that an earlier release stored working as they did."""

import copy
from typing import Any, ClassVar


class Upgradable:
    """Gives an unpickled or loaded object the attributes that its release did not have.

    A class that gains a parameter or attribute lists it in ``_stored_defaults``, with the value
    that reproduces the earlier behaviour. The tables of all base classes apply. Learned
    attributes, whose names end in an underscore, are given only to fitted objects.
    """

    _stored_defaults: ClassVar[dict[str, Any]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fitted = any(name.endswith("_") for name in state)
        defaults = {
            name: copy.deepcopy(value)
            for cls in reversed(type(self).__mro__)
            for name, value in vars(cls).get("_stored_defaults", {}).items()
            if fitted or not name.endswith("_")
        }
        vars(self).update(defaults | state)
