"""Keep the weights and pickles of modules from an earlier release loading."""

from typing import Any

from torch import nn


class HasGraph(nn.Module):
    """A network whose ``graph`` is kept as ``graph_layer``, since torch.export owns that name.

    Weights and pickles that use the short name load too.
    """

    graph_layer: Any

    @property
    def graph(self) -> Any:
        """The graph layer."""
        return self.graph_layer

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        for name in [name for name in state if name.startswith(f"{prefix}graph.")]:
            state[name.replace(f"{prefix}graph.", f"{prefix}graph_layer.", 1)] = state.pop(name)
        super()._load_from_state_dict(state, prefix, *rest)

    def __setstate__(self, state: dict[str, Any]) -> None:
        def renamed(parts: dict[str, Any]) -> dict[str, Any]:
            return {"graph_layer" if name == "graph" else name: parts[name] for name in parts}

        super().__setstate__(renamed(state) | {"_modules": renamed(state["_modules"])})
