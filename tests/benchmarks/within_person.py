"""The within-person tables of docs/results.md, which `tests.benchmarks.results` writes."""

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from spdsk import TSLR, AutoClassifier, TimeDelayCovariances, TRCAClassifier, Trials, compare
from tests.benchmarks.timing import data_dir

CYCLE = 252  # samples of one c-VEP code


def score(model, X, y, pairs):
    """The mean accuracy in % over (train, test) masks."""
    right = [clone(model).fit(X[a], y[a]).predict(X[b]) == y[b] for a, b in pairs]
    return 100 * np.mean([np.mean(fold) for fold in right])


def runs_left_out(runs, among):
    return [(among & (runs != run), among & (runs == run)) for run in np.unique(runs[among])]


def compared(file, peer, *arguments, **options):
    methods = {"auto": "auto", "peer": peer}
    result = compare(data_dir() / file, None, methods, *arguments, progress=False, **options)
    if result.failures:
        raise RuntimeError(f"{file}: {result.failures}")
    return 100 * result.summary["mean"][["auto", "peer"]].to_numpy()


def flicker(session):
    data = np.load(data_dir() / "ssvep_32_targets.npz")
    X = Trials(data["X"], subjects=1, sfreq=float(data["sfreq"]))
    pairs = runs_left_out(data["run"], data["session"] == session)
    auto = AutoClassifier("ssvep", frequencies=dict(enumerate(data["frequencies"])))
    return [score(model, X, data["y"], pairs) for model in (auto, TRCAClassifier())]


class Codes:
    """The c-VEP set."""

    def __init__(self):
        data = np.load(data_dir() / "cvep.npz")
        self.codes, self.y, self.runs = data["codes"], data["y"].astype(int), data["run"]
        self.whole = Trials(data["X"], subjects=data["subject"], sfreq=float(data["sfreq"]))
        self.people = [self.whole.subjects == person for person in np.unique(self.whole.subjects)]
        self.within = [pair for own in self.people for pair in runs_left_out(self.runs, own)]
        by_label, rate = dict(enumerate(self.codes)), float(data["frame_rate"])
        self.auto = AutoClassifier("c-vep", codes=by_label, frame_rate=rate)

    def cut(self, n_times=CYCLE):
        return self.whole.with_data(self.whole.data[..., :n_times])

    def peer(self):
        from pyntbci.classifiers import rCCA

        stimulus = np.repeat(self.codes, 2, axis=1)  # at the rate of the EEG
        model = rCCA(stimulus, 120, event="duration", onset_event=True, encoding_length=0.3)
        return score(model, self.cut().data.astype(float), self.y, self.within)

    def by_length(self):
        """Trained on one cycle, and tested on half, one and two."""
        found = []
        for train, test in self.within:
            model = clone(self.auto).fit(self.cut()[train], self.y[train])
            lengths = (CYCLE // 2, CYCLE, 2 * CYCLE)
            found.append([model.score(self.cut(n)[test], self.y[test]) for n in lengths])
        return 100 * np.mean(found, axis=0)

    def transfer(self):
        X, y, even = self.cut(), self.y, self.y % 2 == 0
        unseen = [(own & half, own & ~half) for own in self.people for half in (even, ~even)]
        new = [(~own, own) for own in self.people]
        one_run = [(~own, test) for own in self.people for _, test in runs_left_out(self.runs, own)]
        found = [score(self.auto, X, y, pairs) for pairs in (unseen, new, one_run)]
        short = self.cut(CYCLE // 2)
        right = [clone(self.auto).fit(X[a], y[a]).score(short[b], y[b]) for a, b in new]
        return [*found, 100 * np.mean(right)]


def tables():
    """The header and the rows of each table, by its mark."""
    codes = Codes()
    short, one_cycle, long = codes.by_length()
    delays = make_pipeline(TimeDelayCovariances(delays=6, lag=2), TSLR())
    columns = {
        "2b": compared("bci_iv_2b.npz", delays, "within-session", preset="motor-imagery"),
        "32 targets, session 1": flicker(1),
        "32 targets, session 2": flicker(2),
        "c-VEP": (one_cycle, codes.peer()),
        "ADHD": compared("adhd.npz", "tslr(C=0.001)", metric="roc_auc", preset="resting-state"),
    }
    peers = ["Time delays + TS+LR", "`trca`", "`trca`", "pyntbci's rCCA", "`tslr(C=0.001)`"]
    auto, peer = ([f"{value:.1f}" for value in row] for row in zip(*columns.values(), strict=True))
    within = [["`auto`", *auto], ["Best peer", *peer], ["That peer", *peers]]
    cases = [
        "Trials of 1.05 s",
        "Trials of 4.2 s",
        "The ten codes that training lacked",
        "A new person, 100 trials at once",
        "A new person, 20 trials at once",
        "A new person, 100 trials of 1.05 s",
    ]
    values = [f"{value:.1f}" for value in (short, long, *codes.transfer())]
    return {
        "within": (["Method", *columns], within),
        "codes": (["Tested on", "Accuracy"], list(zip(cases, values, strict=True))),
    }
