"""Where the classes that model files name live now."""

from typing import Any

MOVED: dict[str, str] = {}
"""A stored class's or function's earlier full name, and its present one.

Add a row when one moves or is renamed. Pickles do not read this table: for them, the earlier
module must go on importing the name.
"""


def follow_moves(node: Any) -> bool:
    """Put the present names into a skops schema, in place. Returns whether any changed."""
    changed = False
    if isinstance(node, dict):
        stored = f"{node['__module__']}.{node['__class__']}" if "__loader__" in node else None
        if stored in MOVED:
            node["__module__"], _, node["__class__"] = MOVED[stored].rpartition(".")
            changed = True
        node = list(node.values())
    if isinstance(node, list):
        for child in node:
            changed |= follow_moves(child)
    return changed
