"""What all the plots share. Matplotlib loads only when one is drawn."""

from typing import Any

from spdsk.reporting.text import printable

# Okabe and Ito's palette, which survives colour blindness, then nine more.
_COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#333333", "#999933",
    "#882255", "#999999", "#44DDBB", "#332288", "#8B5A2B", "#F0E442", "#AA44FF", "#116611",
)  # fmt: skip
_MARKERS = "os^DvPX"
GUIDE = {"color": "0.5", "linestyle": "--", "linewidth": 1, "zorder": 0}


def style(index: int) -> dict[str, Any]:
    """A colour and a marker, whose pairs repeat only after 112."""
    return {"color": _COLOURS[index % len(_COLOURS)], "marker": _MARKERS[index % len(_MARKERS)]}


def plain(name: Any, width: int = 40) -> str:
    """A name from the data, short enough to draw and never read as mathematics."""
    text = printable(name)
    if len(text) > width:
        text = f"{text[: width // 2]}…{text[-(width // 2 - 1) :]}"
    return text.replace("$", r"\$")


def sized_figure(figure: Any, size: tuple[float, float]) -> Any:
    """The given figure, or a new one that a notebook will show."""
    if figure is not None:
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def open_axes(ax: Any, size: tuple[float, float]) -> Any:
    """The given axes or new ones, without a box."""
    ax = sized_figure(None, size).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def side_legend(ax: Any, handles: list[Any], names: Any, title: str | None = None) -> None:
    """A legend that hides no data."""
    legend = ax.legend(
        handles, ["-"] * len(handles), title=title, frameon=False, fontsize="small",
        loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + (len(handles) - 1) // 16,
    )  # fmt: skip
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(plain(name))  # set afterwards: legend() drops names that start with _
