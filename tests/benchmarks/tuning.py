"""What `TSLR("auto")` gains over C=1, in points, on each set and for each amount of training.

python -m tests.benchmarks.tuning
"""

import warnings

import numpy as np
import pandas as pd

import spdsk
from spdsk.model_selection.inner_folds import is_per_subject
from tests.benchmarks.results import markdown, sets
from tests.benchmarks.timing import data_dir

PAIRS = {"tslr-auto": "tslr", "ra+tslr-auto": "ra+tslr"}


def loaded():
    """Each set's trials, labels and paradigm."""
    for name, (arguments, options, _) in sets().items():
        options = {key: value for key, value in options.items() if key != "methods"}
        data = spdsk.datasets.load(*arguments, **options) if options else arguments
        yield name, *data, options.get("preset")
    muse = spdsk.datasets.load(data_dir() / "muse_p300", preset="erp", events=[1, 2])
    yield "Muse", *muse, "erp"
    yield "ADHD", *spdsk.datasets.load(data_dir() / "adhd.npz", band=(1, 40)), None


def gains(X, y, paradigm, protocol):
    """The gain without alignment and, across people, with it."""
    across = protocol == "cross-subject" and not is_per_subject(X, y)
    pairs = dict(list(PAIRS.items())[: 2 if across else 1])
    methods = [*pairs, *pairs.values()]
    result = spdsk.compare(X, y, methods, protocol, paradigm=paradigm, progress=False)
    means = 100 * result.scores.mean()
    return [means[tuned] - means[plain] for tuned, plain in pairs.items()]


def first_trials(X, count):
    return np.sort(np.concatenate([rows[:count] for rows in X.domain_rows().values()]))


def main():
    warnings.simplefilter("ignore")
    table = {}
    for name, X, y, paradigm in loaded():
        people = np.unique(X.subjects)
        cells = {"Across people": gains(X, y, paradigm, "cross-subject")}
        if name != "ADHD":
            fours = [np.isin(X.subjects, people[i : i + 4]) for i in range(0, len(people) - 3, 4)]
            found = [gains(X[rows], y[rows], paradigm, "cross-subject") for rows in fours]
            cells["Across four people"] = np.mean(found, axis=0)
            cells["Within a session"] = gains(X, y, paradigm, "within-session")
            rows = first_trials(X, 50)
            if name not in ("Arithmetic", "Muse", "P300"):  # too few of one class come first
                cells["Within, 40 trials"] = gains(X[rows], y[rows], paradigm, "within-session")
        table[name] = {key: ", ".join(f"{gain:+.1f}" for gain in cells[key]) for key in cells}
        print(name, table[name], flush=True)
    frame = pd.DataFrame(table).fillna("-")
    print(markdown(["Training", *frame.columns], frame.reset_index().to_numpy().tolist()))


if __name__ == "__main__":
    main()
