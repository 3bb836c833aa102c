"""What a comparison found, in the plain form that every table and plot reads."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

MISSING = "-"


class Scale(NamedTuple):
    """How a metric is named and written."""

    title: str
    percent: bool = False
    any_size: bool = False  # in the unit of the target, so fixed decimals would not do

    @property
    def label(self) -> str:
        return self.title + " (%)" * self.percent

    @property
    def unit(self) -> int:
        return 100 if self.percent else 1

    def number(self, value: float, sign: str = "") -> str:
        """A score as it is usually quoted."""
        if np.isnan(value):
            return MISSING
        if self.any_size:
            return format(value, sign + ("z.0f" if abs(value) >= 1000 else "z.4g"))
        value = round(value, 12)  # equal scores must print alike, however they were summed
        return f"{100 * value:{sign}z.2f}" if self.percent else f"{value:{sign}z.3f}"


class SuiteSummary(NamedTuple):
    """What a reader must know of the suite that was run."""

    title: str
    lines: list[str]
    table: pd.DataFrame | None = None  # the authors' figures, and ours
    caption: str = ""


@dataclass(frozen=True)
class Findings:
    """The tables are those of `spdsk.evaluation.Comparison`."""

    scale: Scale
    protocol: str
    facts: list[str]  # such as "9 subjects"
    chance: float
    baseline: str
    scores: pd.DataFrame
    summary: pd.DataFrame
    tests: pd.DataFrame
    failures: dict[str, str]
    notes: list[str]
    person_scale: Scale | None = None  # of ``scores``, if each person has one label
    test: str = "Wilcoxon"
    suite: SuiteSummary | None = None

    @property
    def per_person(self) -> bool:
        return self.person_scale is not None

    @property
    def subject_scale(self) -> Scale:
        return self.person_scale or self.scale
