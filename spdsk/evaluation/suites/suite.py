"""What a suite holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

NOT_IMPLEMENTED = "in no library that spdsk uses, and not written here"
COMPACT_SIZES = (
    "The networks have spdsk's defaults, which a CPU can train. For the paper's size, name the "
    "method with its preset, as in {}(preset=paper)."
)


@dataclass(frozen=True)
class Table:
    """The authors' accuracies in % on one MOABB dataset, and what that dataset needs."""

    place: str  # in the paper
    figures: Mapping[str, str]  # by method, as printed
    remark: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    preprocessing: Mapping[str, Any] = field(default_factory=dict)
    without_subjects: tuple[int, ...] = ()


@dataclass(frozen=True)
class Suite:
    """A published comparison."""

    source: str
    settings: Mapping[str, Any]  # arguments of `compare`
    methods: Mapping[str, str]  # each title, with its name for `parse_method`
    left_out: Mapping[str, str] = field(default_factory=dict)  # with the reason
    remarks: tuple[str, ...] = ()  # where our run differs from theirs
    tables: Mapping[str, Table] = field(default_factory=dict)  # by MOABB's code for the dataset
    preprocessing: Mapping[str, Any] = field(default_factory=dict)  # replaces the preset's values
    two_class_metric: str | None = None


def by_name(*names: str) -> dict[str, str]:
    """Methods whose titles are their names, and then `auto`."""
    return {name: name for name in (*names, "auto")}


def figures(methods: tuple[str, ...], printed: str) -> dict[str, str]:
    """A row of a paper's table, with spaces between its cells."""
    cells = (cell.replace("±", " ± ") for cell in printed.split())
    return dict(zip(methods, cells, strict=True))
