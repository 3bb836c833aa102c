"""From a suite's name and a source to the arguments of a comparison."""

from dataclasses import dataclass, replace
from typing import Any, Self

from spdsk.base.inputs.validation import check_option
from spdsk.evaluation.suites import (
    congruence_networks,
    moabb,
    repspd,
    stiefel_graph,
    token_transformer,
)
from spdsk.evaluation.suites.suite import Suite, Table
from spdsk.methods import parse_method, steps_of
from spdsk.preprocessing.recipe import as_list

PAPERS = {
    "congruence-networks": congruence_networks.SUITE,
    "token-transformer": token_transformer.SUITE,
    "stiefel-graph": stiefel_graph.SUITE,
    "repspd": repspd.SUITE,
}
SUITES = ("moabb", *PAPERS)
ALL_OF_THE_SUITE = "suite"
"""Among the methods, it stands for those of the suite."""

# What a suite fixes even where it is silent, with the value that it then has.
_SET_UP: dict[str, Any] = {
    **dict.fromkeys(("preset", "window", "band", "notch", "reference", "resample", "reject")),
    **{"every": None, "n_splits": None, "repeats": 1, "random_state": 0, "warmup": 0},
}
_SELECTION = ("subjects", "sessions", "events", "channels")


@dataclass(frozen=True)
class ChosenSuite:
    """A suite as it applies to one source."""

    name: str
    suite: Suite
    table: Table | None  # if the source is a dataset of the paper
    settings: dict[str, Any]  # the suite's own arguments, where the user gave none
    changed: list[str]  # the arguments that the user gave other values

    @classmethod
    def of(cls, name: str, source: Any, given: dict[str, Any]) -> Self:
        """``given`` has the arguments of `compare` that are not None."""
        from spdsk.datasets.catalogue import default_preset  # MNE loads only now
        from spdsk.datasets.loading import paradigm_of
        from spdsk.datasets.sources import only_dataset

        check_option("suite", name, SUITES)
        dataset, preset = only_dataset(source), given.get("preset")
        own: dict[str, Any] = {}
        if name in PAPERS:
            suite = PAPERS[name]
        else:
            paradigm = given.get("paradigm") or paradigm_of(source, preset)
            suite = moabb.SUITES[paradigm]
            # MOABB cuts a dataset's whole interval. Other sources need a preset's window.
            own = {"preset": paradigm} if dataset is None else {}
            if (preset or (dataset and default_preset(dataset)) or paradigm) != paradigm:
                suite = replace(suite, preprocessing={})  # that preset has a band of its own
        table = None if dataset is None or "test_on" in given else suite.tables.get(dataset.code)
        own |= {**suite.settings, "defaults": dict(suite.preprocessing)}
        if table is not None:
            own |= table.settings
            if preset in (None, own["preset"]):
                own["defaults"] |= table.preprocessing
            if table.without_subjects:
                own["subjects"] = sorted(set(dataset.subject_list) - set(table.without_subjects))
        if "test_on" in given:
            del own["protocol"]
        too_few = len(as_list(given.get("subjects", own.get("subjects")))) < own.get("n_splits", 0)
        if too_few or given.get("protocol", own.get("protocol")) != own.get("protocol"):
            own.pop("n_splits", None)
        # On other data, the user has to say which trials to take: that changes no set-up.
        usual = _SET_UP | dict.fromkeys(_SELECTION if table else ()) | own
        changed = [key for key in given if key in usual and not _is_same(given[key], usual[key])]
        changed += ["test_on"] * ("test_on" in given)
        settings = {key: value for key, value in own.items() if key not in given}
        return cls(name, suite, table, settings, changed)

    def methods(self, given: dict[str, Any] | None) -> dict[str, Any]:
        """The suite's, or else the user's, in which its titles and the word "suite" may stand."""
        chosen: dict[str, Any] = {}
        for title, method in (given or {ALL_OF_THE_SUITE: ALL_OF_THE_SUITE}).items():
            if not isinstance(method, str):
                chosen[title] = method
            elif method == ALL_OF_THE_SUITE:
                chosen = chosen | {t: m for t, m in self.suite.methods.items() if t not in chosen}
            else:
                chosen[title] = self.suite.methods.get(method, method)
        return chosen

    def needing_signals(self, methods: dict[str, Any]) -> list[str]:
        """Those of the suite's own methods that cannot run on stored matrices."""
        own = (title for title, name in self.suite.methods.items() if methods.get(title) == name)
        return [title for title in own if parse_method(methods[title]).takes_signals]

    def described(self, methods: dict[str, Any], dropped: list[str]) -> dict[str, Any]:
        """Its part of a result's settings, as what JSON holds."""
        no_signals = dict.fromkeys(dropped, "for signals, but the data holds matrices")
        left_out = {**self.suite.left_out, **no_signals}
        published = None
        if self.table is not None:
            published = {
                "place": self.table.place,
                "remark": self.table.remark,
                "accuracy": self._figures(self.table, methods),
            }
        return {
            "name": self.name,
            "source": self.suite.source,
            "left_out": left_out,
            "remarks": list(self.suite.remarks),
            "changed": self.changed,
            "published": published,
        }

    def _figures(self, table: Table, methods: dict[str, Any]) -> dict[str, str]:
        """All the authors' figures, each under the title of any method of ours that it is for.

        A network with another size or number of epochs is still the method of their table.
        """
        names = self.suite.methods.values()
        telling = {key for name in names for _, arguments in steps_of(name) for key in arguments}

        def identity(name: str) -> list[Any]:
            return [
                (step, {key: value for key, value in arguments.items() if key in telling})
                for step, arguments in steps_of(name)
            ]

        ours = {title: identity(name) for title, name in methods.items() if isinstance(name, str)}
        figures: dict[str, str] = {}
        for row, figure in table.figures.items():
            theirs = None if row in self.suite.left_out else identity(row)
            titles = [title for title in ours if ours[title] == theirs]
            figures |= dict.fromkeys(titles or [f"{row} (not run)"], figure)
        return figures


def _is_same(given: Any, own: Any) -> bool:
    return [str(item) for item in as_list(given)] == [str(item) for item in as_list(own)]
