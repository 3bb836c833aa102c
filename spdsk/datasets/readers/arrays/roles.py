"""Which variable of a file is which. A name suggests a role, and the shape must bear it out."""

from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from spdsk.datasets.readers.arrays.variables import Variable, held, listing
from spdsk.preprocessing.faults import some
from spdsk.trials.electrodes import is_electrode
from spdsk.trials.ids import id_text

# From the likeliest name down, in lower case and without underscores.
_NAMES = {
    "X": "x data signals epochs trials eeg covariances covs trial signal cnt eegdata y",
    "y": "y labels label targets target markers marker trialinfo ydec classlabel trig trigger "
    "triggers stim events event value type typ code codes",
    "onsets": "onsets onset pos latency sample samples trial t time times",
    "subject": "subject subjects groups domains domain",
    "session": "session sessions",
    "sfreq": "sfreq fs srate samplingrate fsample samplerate sampfreq samplingfrequency",
    "ch_names": "chnames channels channelnames channellabels clab chan electrodes label labels",
    "tmin": "tmin",
    "time": "time times",
}
ROLES = [role for role in _NAMES if role != "time"]


class Roles:
    """Finds variables by the user's word, or else by their names and shapes."""

    def __init__(self, variables: list[Variable], given: Mapping[str, str] | None) -> None:
        self.variables = variables
        spellings = {role.lower(): role for role in ROLES} | {"events": "y"}
        if unknown := [role for role in given or () if role.lower() not in spellings]:
            raise ValueError(f"The keys of variables are {ROLES}, as in X=P; not {unknown[0]!r}.")
        names = {spellings[role.lower()]: name for role, name in (given or {}).items()}
        self.given = {role: self._named(self._within(name, role)) for role, name in names.items()}
        self.taken = {variable.name for variable in self.given.values()}

    def refuse(self, reason: str) -> NoReturn:
        """An error that lists what there is to choose from."""
        raise ValueError(
            f"{reason}; it has {listing(self.variables)}. Say which is which with the variables "
            "option, as in X=run.P y=Label."
        )

    def candidates(self, role: str, near: Variable | None = None) -> list[Variable]:
        """Those named for the role: first in the struct of ``near``, then the least nested."""
        if role in self.given:
            return [self.given[role]]
        names = _NAMES[role].split()
        found = [v for v in self.variables if v.field in names and v.name not in self.taken]
        return sorted(found, key=lambda v: self._rank(v, role, near))

    @staticmethod
    def _rank(variable: Variable, role: str, near: Variable | None) -> tuple[int, int, int]:
        elsewhere = near is not None and variable.struct != near.struct
        nesting = max(1, variable.name.count("."))
        return elsewhere, nesting, _NAMES[role].split().index(variable.field)

    def find(
        self, role: str, near: Variable | None, fits: Callable[[Variable], bool]
    ) -> Variable | None:
        """The user's choice, or the likeliest candidate that fits. A tie is refused."""
        if role in self.given:
            return self.given[role]
        found = [variable for variable in self.candidates(role, near) if fits(variable)]
        if not found:
            return None
        best = self._rank(found[0], role, near)
        ties = [variable for variable in found if self._rank(variable, role, near) == best]
        if any(not np.array_equal(tie.read(), found[0].read()) for tie in ties[1:]):
            self.refuse(f"Any of {some((tie.name for tie in ties), 4)} may be {role}")
        self.taken.add(found[0].name)
        return found[0]

    def _within(self, name: str, role: str) -> str:
        """If ``name`` is a struct, such as a table of events, its likeliest field for the role."""
        fields = [v for v in self.variables if v.struct == name and v.field in _NAMES[role].split()]
        return min(fields, key=lambda v: self._rank(v, role, None)).name if fields else name

    def _named(self, name: str) -> Variable:
        """By its whole name or its end. A last number, as in events.2, is a column of a table."""
        for matches in (
            lambda v: v.name == name,
            lambda v: f".{v.name.casefold()}".endswith(f".{name.casefold()}"),
        ):
            if len(found := list(filter(matches, self.variables))) == 1:
                return found[0]
        whole, _, number = name.rpartition(".")
        if not found and whole and number.isdecimal():
            table = self._named(whole)
            if len(table.shape) == 2 and 1 <= int(number) <= min(table.shape):
                return held(f"{table.name}.{int(number)}", columns(table)[int(number) - 1])
        self.refuse(f"It has {'several variables' if found else 'no variable'} {name!r}")

    def table_of(self, column: Variable) -> tuple[Variable, int] | None:
        """The table that a variable is a column of, and the column's index."""
        table = next((v for v in self.variables if v.name == column.struct), None)
        return None if table is None else (table, int(column.field) - 1)


def columns(table: Variable) -> np.ndarray:
    """A table as (columns, rows). It has more rows than columns, whichever way it is stored."""
    values = np.asarray(table.read())
    return values.T if values.shape[0] >= values.shape[1] else values


def names_channels(variable: Variable) -> bool:
    """Whether a variable called label holds the names of channels, as in FieldTrip."""
    if variable.kind not in "US" or not variable.is_vector or variable.size > 4096:
        return False
    texts = vector(variable).tolist()
    distinct = len(set(texts)) == len(texts)
    return distinct and (len(texts) > 2 or all(map(is_electrode, texts)))


def vector(variable: Variable) -> np.ndarray:
    """Its numbers or trimmed texts. Whole numbers become integers."""
    values = np.asarray(variable.read())
    if values.dtype.kind not in "fiubUS" or not variable.is_vector:
        raise ValueError(
            f"{variable.name} must be a vector of numbers or text, got {values.dtype} of shape "
            f"{values.shape}."
        )
    values = values.ravel()
    if values.dtype.kind in "US":  # MATLAB pads rows of text with spaces
        return np.array([id_text(value).strip() for value in values.tolist()], dtype=str)
    whole = values.dtype.kind == "f" and ((abs(values) < 2**53) & (values == values.round())).all()
    return values.astype(int) if whole else values


def number(variable: Variable) -> float:
    """Its one finite value."""
    value, name = np.asarray(variable.read()), variable.name
    if value.dtype.kind not in "fiu" or value.size == 0 or not (value == value.flat[0]).all():
        raise ValueError(f"{name} must be one number, got {value.dtype} of shape {value.shape}.")
    if not np.isfinite(result := float(value.flat[0])):
        raise ValueError(f"{name} must be finite, got {result}.")
    return result
