"""Rebuild the tables of docs/results.md and the README's picture, on public sets.

python -m tests.benchmarks.results [across] [within] [ranking] [learning]
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from spdsk import compare
from spdsk.evaluation.scores.statistics import paired_tests
from tests.benchmarks import ranking, within_person
from tests.benchmarks.timing import data_dir
from tests.support import load_2a

DOCS = Path(__file__).parents[2] / "docs"
BASELINE = "ra+tslr-auto"
METHODS = ["mdm", "fgmdm", "tslr", "ra+mdm", "ra+fgmdm", BASELINE, "adaptive", "auto"]
SHOWN = {"tslr": "TS+LR", BASELINE: "RA + tuned TS+LR", "adaptive": "Adaptive", "auto": "Auto"}
HARM = 5  # points


def sets():
    """For each set: what `compare` is given, the methods that it can run, and chance."""
    folder = data_dir()
    hands = {"events": {"T1": "left", "T2": "right"}, "window": (0.5, 4)}
    flicker = {"events": {1: "rest", 2: "13", 3: "21", 4: "17"}, "window": (1, 4)}
    physionet = [folder / "physionet_mi", folder / "physionet_mi_more"]

    def files(source, preset, methods=METHODS, **options):
        return (source,), {"preset": preset, "methods": methods, **options}

    return {
        "2a": (load_2a(folder), {"methods": METHODS[:-1]}, 25),
        "PhysioNet": (*files(physionet, "motor-imagery", **hands), 50),
        "2b": (*files(folder / "bci_iv_2b.npz", "motor-imagery"), 50),
        "Arithmetic": (*files(folder / "mental_arithmetic.npz", "motor-imagery"), 50),
        "SSVEP": (*files(folder / "ssvep_exoskeleton", "ssvep", [*METHODS, "cca"], **flicker), 25),
        "P300": (*files(folder / "number_p300.npz", "erp"), 50),
    }


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def means_table(scores, chance):
    means = pd.DataFrame({name: table.mean() for name, table in scores.items()})

    def cell(method, name):
        if np.isnan(mean := means.loc[method, name]):
            return "-"
        return f"**{mean:.1f}**" if mean == means[name].max() else f"{mean:.1f}"

    rows = [
        ["People", *map(len, scores.values())],
        ["Chance", *chance.values()],
        *([f"`{m}`", *(cell(m, name) for name in scores)] for m in [*METHODS, "cca"]),
    ]
    return markdown(["Method", *scores], rows)


def tests_table(scores):
    everyone = pd.concat(scores)[[*METHODS, "cca"]]
    harmed = (everyone.sub(everyone[BASELINE], axis=0).round(6) < -HARM).sum()
    rows = [
        [
            f"`{method}`",
            int(test.n_subjects),
            f"{test.difference:+.1f} ({test.ci_low:+.1f} to {test.ci_high:+.1f})",
            "< 0.001" if test.p_holm < 0.001 else f"{test.p_holm:.3f}",
            harmed[method],
        ]
        for method, test in paired_tests(everyone, BASELINE).iterrows()
    ]
    header = ["Method", "People", "Gain (95% interval)", "p", f"People who lose over {HARM} points"]
    return markdown(header, rows)


def draw(scores, chance):
    figure = Figure((10, 3.4), layout="constrained")
    colours = dict(zip(SHOWN, ["#d5dae0", "#aab4c0", "#9cc3e6", "#2f7fc1"], strict=True))
    for axes, (name, table) in zip(figure.subplots(1, 6, sharey=True), scores.items(), strict=True):
        table = table.reindex(columns=list(SHOWN))
        means = table.mean()
        bars = axes.bar(range(len(SHOWN)), means.fillna(0), color=list(colours.values()))
        for place, mean in enumerate(means):
            axes.text(place, 4, "-" if np.isnan(mean) else f"{mean:.0f}", ha="center", size=9)
        axes.plot(table.to_numpy().T, "o-", color="#333", alpha=0.25, markersize=2, linewidth=0.5)
        axes.axhline(chance[name], color="#333", linestyle=":", linewidth=0.8)
        axes.set(xticks=[], ylim=(0, 102))
        axes.set_title(f"{name}\n{len(table)} people" + ", AUROC" * (name == "P300"), size=10)
        axes.spines[["top", "right"]].set_visible(False)
    figure.axes[0].set_ylabel("Score on a new person (%)")
    figure.legend(bars, SHOWN.values(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(DOCS / "pictures" / "results.png", dpi=120)


def write(tables):
    page = (DOCS / "results.md").read_text("utf8")
    for mark, table in tables.items():
        region = rf"(<!-- {mark} -->\n).*?(<!-- end -->)"
        page = re.sub(region, rf"\1\n{table}\n\n\2", page, count=1, flags=re.S)
    (DOCS / "results.md").write_text(page, "utf8")


def within():
    write({mark: markdown(*table) for mark, table in within_person.tables().items()})


def rank():
    ranking.warm_up()
    rows = [ranking.measure(*run) for run in ranking.runs()]
    write({"ranking": markdown(*ranking.table(rows))})


def across():
    scores, chance = {}, {}
    for name, (arguments, options, chance[name]) in sets().items():
        result = compare(*arguments, **options, progress=False)
        if result.failures:
            raise RuntimeError(f"{name}: {result.failures}")
        scores[name] = 100 * result.scores
        print(name, result.scores.mul(100).describe().loc[["mean", "min"]].round(1), sep="\n")
    for half in (slice(12), slice(12, None)):
        print("Twelve of PhysioNet", scores["PhysioNet"].iloc[half].mean().round(1).to_dict())
    write({"means": means_table(scores, chance), "tests": tests_table(scores)})
    draw(scores, chance)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        "across": across,
        "within": within,
        "ranking": rank,
        "learning": ranking.check_learning,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
