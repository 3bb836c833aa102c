"""From the arguments of `compare` to its data, splits and methods. Nothing is trained."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from spdsk.base.catching import one_line
from spdsk.base.inputs.validation import check_number, check_option
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.planning import Method, has_matrices, name_methods
from spdsk.evaluation.protocols import Split
from spdsk.evaluation.scores.scoring import check_warmup
from spdsk.evaluation.sizes import check_repeats, check_size
from spdsk.evaluation.study import Study
from spdsk.evaluation.suites.choosing import ALL_OF_THE_SUITE, ChosenSuite
from spdsk.methods import PARADIGMS


class Prepared(NamedTuple):
    """A comparison that is ready to run."""

    study: Study
    methods: dict[str, Any]  # as they were given, by title
    planned: dict[str, Method]
    metric: str
    baseline: str
    splits: dict[int, list[Split]]  # by seed
    notes: list[str]
    suite: dict[str, Any] | None  # for the result's settings


@dataclass(frozen=True)
class Request:
    """The checked arguments of `compare`, with those of a suite filled in."""

    methods: dict[str, Any] | None = None
    protocol: Any = "cross-subject"
    test_on: Any = None
    paradigm: str | None = None
    metric: str | None = None
    baseline: str | None = None
    param_grid: Mapping[str, Any] | None = None
    n_splits: int | None = None
    repeats: int = 1
    random_state: int = 0
    warmup: int = 0
    forgetting: float = 0.0
    suite: ChosenSuite | None = None
    options: dict[str, Any] = field(default_factory=dict)  # for reading the source

    @classmethod
    def of(cls, X: Any, y: Any, suite: str | None = None, **arguments: Any) -> Self:
        """An argument that is None counts as not given."""
        given = {name: value for name, value in arguments.items() if value is not None}
        methods = name_methods(given.pop("methods")) if "methods" in given else None
        if "paradigm" in given:
            check_option("paradigm", given["paradigm"], PARADIGMS)
        if "metric" in given:
            check_option("metric", given["metric"], list(METRICS))
        chosen = None
        if suite is not None:
            chosen = ChosenSuite.of(suite, X if y is None else (X, y), given)
            methods, given = chosen.methods(methods), chosen.settings | given
        elif any(method == ALL_OF_THE_SUITE for method in (methods or {}).values()):
            raise ValueError("The method 'suite' stands for those of a suite. Name one as well.")
        names = {item.name for item in fields(cls)}
        own = {name: given.pop(name) for name in names if name in given}
        # The reader gets its options even if they are None, so that it refuses a misspelt one.
        options = {name: None for name in arguments if name not in names} | given
        request = cls(methods, **own, suite=chosen, options=options)
        request._check()
        return request

    def _check(self) -> None:
        check_number("repeats", self.repeats, 1, 2**32, integer=True)
        check_number("random_state", self.random_state, 0, 2**32 - self.repeats, integer=True)
        check_number("forgetting", self.forgetting, 0, 0.2)
        if self.forgetting and self.protocol != "online":
            raise ValueError("forgetting applies to the online protocol only. Leave it out.")
        if self.test_on is not None and (self.protocol, self.n_splits) != ("cross-subject", None):
            raise ValueError("test_on fixes the one split. Leave out protocol and n_splits.")
        check_repeats(self.repeats, len(self.methods or name_methods(None)))

    @property
    def seeds(self) -> range:
        return range(self.random_state, self.random_state + self.repeats)

    @property
    def protocol_title(self) -> str:
        if self.test_on is not None:
            return "trained on another source"
        return self.protocol if isinstance(self.protocol, str) else one_line(repr(self.protocol))

    def metric_for(self, n_classes: int) -> str | None:
        """The metric, if the user or the suite names one."""
        if self.suite is not None and "metric" in self.suite.settings and n_classes == 2:
            return self.suite.suite.two_class_metric or self.metric
        return self.metric

    def prepare(self, X: Any, y: Any) -> Prepared:
        """Read the data and check every method on it, so that a mistake costs no computing."""
        study = Study.of(
            X, y, self.test_on, self.options, self.paradigm, self.metric, self.methods or {}
        )
        target = study.target
        defaults, usual_baseline = target.default_methods()
        methods, suite = self.methods or name_methods(defaults), None
        if self.suite is not None:
            dropped = self.suite.needing_signals(methods) if has_matrices(study.trials) else []
            # With none left, planning says why.
            methods = {title: m for title, m in methods.items() if title not in dropped} or methods
            suite = self.suite.described(methods, dropped)
        metric = self.metric_for(len(target.classes)) or target.default_metric(study.paradigm)
        baseline = self.baseline
        if baseline is None:
            baseline = usual_baseline if usual_baseline in methods else next(iter(methods))
        check_option("baseline", baseline, list(methods))
        check_warmup(self.warmup, study.scored)
        if self.protocol == "online" and target.continuous:
            raise ValueError("The online protocol needs classes. Use cross-subject.")
        check_size(study, self.protocol, self.n_splits, self.repeats, len(methods))
        drawn = {seed: study.splits(self.protocol, self.n_splits, seed) for seed in self.seeds}
        planned = study.plan(methods, self.param_grid)
        first_splits, left_out = drawn[self.random_state]
        notes = [*study.findings(methods, first_splits), *left_out]
        splits = {seed: pair[0] for seed, pair in drawn.items()}
        return Prepared(study, methods, planned, metric, baseline, splits, notes, suite)
