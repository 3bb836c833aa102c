"""`Study`: the checked data of a comparison, from one source or from two."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from spdsk.evaluation import data_checks, transfer
from spdsk.evaluation.inputs import gather, gather_test
from spdsk.evaluation.planning import Method, plan_methods
from spdsk.evaluation.protocols import Split, make_splits
from spdsk.evaluation.scores.scoring import Evaluated, Record, count_trials
from spdsk.evaluation.targets import Target, check_target, kinds_of
from spdsk.methods import (
    BROAD_BAND,
    classifies_signals,
    options_for_codes,
    refuse_sliding_windows,
    wants_broad_band,
)
from spdsk.reporting.data_summary import hertz
from spdsk.storage.fingerprint import fingerprint
from spdsk.trials.container import Trials


@dataclass(frozen=True)
class Study:
    """The methods train on ``trials``. They are scored on ``test`` if there is one."""

    trials: Trials
    target: Target
    broad: Trials | None
    record: dict[str, Any] | None
    paradigm: str
    test: "Study | None" = None

    @classmethod
    def of(
        cls,
        X: Any,
        y: Any,
        test_on: Any,
        options: dict[str, Any],
        paradigm: str | None,
        metric: str | None,
        methods: dict[str, Any],
    ) -> Self:
        """From the arguments of `compare`."""
        kinds = kinds_of(methods)
        wanted = any(map(wants_broad_band, methods.values()))
        if (for_codes := options_for_codes(methods.values(), options)) is not None:
            options, paradigm = for_codes, paradigm or "c-vep"
        data = gather(X, y, options, paradigm, wanted)
        paradigm = paradigm or data.paradigm or "motor-imagery"
        trials, target = check_target(data.X, data.y, kinds, metric)
        if test_on is None:
            return cls(trials, target, data.broad, data.record, paradigm)
        other = gather_test(test_on, options, paradigm, wanted, from_files=y is None)
        tested = data_checks.check_X(other.X, "test_on")
        truth = transfer.target_of_test(tested, other.y, target)
        test = cls(tested, truth, other.broad, other.record, paradigm)
        return cls(trials, target, data.broad, data.record, paradigm, test)

    @property
    def scored(self) -> Trials:
        return (self.test or self).trials

    @cached_property
    def digest(self) -> str:
        own = [self.trials, self.target.values]
        return fingerprint(own if self.test is None else [*own, self.test.digest])

    def broad_digest(self, method: Any) -> str | None:
        """What `digest` leaves out of this method's data."""
        if not wants_broad_band(method):
            return None
        return fingerprint([self.broad, self.test and self.test.broad])

    def held_out(self, method: Any) -> Trials | None:
        """The other source's trials, in the band that this method takes."""
        if self.test is None:
            return None
        use_broad = wants_broad_band(method) and self.test.broad is not None
        return self.test.broad if use_broad else self.test.trials

    def splits(
        self, protocol: Any, n_splits: int | None, seed: int
    ) -> tuple[list[Split], list[str]]:
        if self.test is None:
            return make_splits(protocol, self.trials, self.target.truth, n_splits, seed)
        return [Split(np.arange(len(self.trials)), np.arange(len(self.scored)))], []

    def plan(self, methods: dict[str, Any], grids: Any) -> dict[str, Method]:
        planned = plan_methods(
            methods, self.trials, self.target.classes, self.paradigm, grids, broad=self.broad
        )
        for name, method in planned.items():
            if any(study.record and study.record["every"] for study in (self, self.test or self)):
                refuse_sliding_windows(method.estimator, self.target.classes, self.trials.sfreq)
            if (test := self.held_out(methods[name])) is not None:
                method = method._replace(trials=transfer.with_other_ids(method.trials, test))
                planned[name] = transfer.across_caps(method, test, self.target.continuous)
        return planned

    def findings(self, methods: dict[str, Any], splits: list[Split]) -> list[str]:
        """What is suspect in the data."""
        trials, target = self.scored, (self.test or self).target
        found = [data_checks.find_duplicates(trials), self._find_narrow_band(methods)]
        found.append(self._find_stacked_bands(methods))
        if self.test is not None:
            found.append(transfer.find_shared_trials(self.trials, trials))
            found.append(transfer.find_other_bands(self.record, self.test.record))
        elif target.per_person:
            found.append(data_checks.find_split_people(trials, splits))
        if not (target.continuous or target.per_person):
            found.append(data_checks.find_ordered_labels(trials, target.truth))
            found.append(data_checks.find_missing_classes(trials, target.values))
        return [finding for finding in found if finding]

    def _find_narrow_band(self, methods: dict[str, Any]) -> str | None:
        wanting = [name for name, method in methods.items() if wants_broad_band(method)]
        bands = self.record["bands"] if self.record and self.broad is None else []
        if not (wanting and bands):
            return None
        low, high = bands[0]
        highest = min(BROAD_BAND[1] or np.inf, 0.4 * (self.trials.sfreq or np.inf))
        if (low or 0) <= BROAD_BAND[0] and (high or np.inf) >= highest:
            return None
        return (
            f"{', '.join(wanting)} got trials filtered to {hertz(bands[0])}, and may do better "
            f"with {hertz(BROAD_BAND)}. Give compare the source and a preset, with no band."
        )

    def _find_stacked_bands(self, methods: dict[str, Any]) -> str | None:
        """A band around each flicker suits covariances. A network expects a row per electrode."""
        if self.paradigm != "ssvep" or not self.record or len(self.record["bands"]) < 2:
            return None
        names = [n for n, m in methods.items() if classifies_signals(m) and not wants_broad_band(m)]
        if not names:
            return None
        return (
            f"{', '.join(names)} got {len(self.record['bands'])} narrow bands stacked as "
            f"{self.trials.shape[1]} channels, unlike in a Decoder. For the electrodes as they "
            "are, give one band, such as 4 to 45 Hz."
        )

    def described(self) -> dict[str, Any]:
        """Its part of the settings."""
        scored = self.test or self
        shape, sfreq = list(scored.trials.shape), scored.trials.sfreq
        read = {"data": scored.record} | ({"training": self.record} if self.test else {})
        return {"data": {"shape": shape, "sfreq": sfreq, "sha256": self.digest}, "read": read}

    def evaluated(self, records: list[Record]) -> Evaluated:
        classes, truth, per_person = (self.test or self).target
        training = count_trials(self.trials, *self.target[:2]) if self.test else None
        return Evaluated(self.scored, classes, truth, records, per_person, training)
