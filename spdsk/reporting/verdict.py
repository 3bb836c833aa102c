"""What a comparison found, in a few plain sentences."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from spdsk.reporting.findings import Findings
from spdsk.reporting.text import count

_LEVEL = 0.05

TestsAgainst = Callable[[str], pd.DataFrame]


def verdict(found: Findings, sign: int, tests_against: TestsAgainst) -> list[str]:
    """Which method won, by how much, and whether that could be chance.

    ``sign`` is -1 if a lower score is better. ``tests_against`` gives the paired tests with
    another method as the baseline.
    """
    scored = found.summary.dropna(subset="mean")
    # A mean over fewer subjects may have missed the hard ones.
    whole = scored[scored["n_subjects"] == scored["n_subjects"].max()]
    ranked = (sign * whole["mean"]).round(12).sort_values(ascending=False, kind="stable")
    if ranked.empty:
        return ["No method has a score."]
    best, *others = ranked.index
    sentences = [_score(found, best, sign, len(ranked))]
    rivals = [found.baseline] * (found.baseline in others[1:]) + others[:1]
    if rivals:
        leads = [_lead(found, best, rival, sign, others[0], tests_against) for rival in rivals]
        sentences.append(f"It is {', and '.join(leads)}.")
    return sentences


def warnings_sentence(n_warnings: int) -> str:
    """The last sentence of a report's opening."""
    if not n_warnings:
        return "The checks of the data and of the methods gave no warning."
    return f"Before you rely on this, read the {count(n_warnings, 'warning')} below."


def _amount(found: Findings, value: float, suffix: str) -> str:
    return found.scale.number(value) + suffix * found.scale.percent


def _score(found: Findings, best: str, sign: int, n_methods: int) -> str:
    row, title = found.summary.loc[best], found.scale.title
    metric = title.lower() if re.fullmatch("[A-Z][a-z ]+", title) else title  # not AUROC or a name
    text = (
        f"{best} did best: its {metric}" if n_methods > 1 else f"The {metric} of {best}"
    ) + f" over {count(int(row.n_subjects), 'subject')} is {_amount(found, row['mean'], '%')}"
    if np.isnan(found.chance):
        return f"{text}."
    guessing, margin = f"guessing ({_amount(found, found.chance, '%')})", row["mean"] - found.chance
    if sign * round(margin, 12) <= 0:
        return f"{text}, which is no better than {guessing}."
    if row.n_subjects < 2:
        return f"{text}; one subject gives no test against {guessing}."
    # The best of several methods has had several tries at beating chance.
    level = _LEVEL / n_methods
    if found.per_person:
        clear = row.p_chance < level
    else:
        error = row["std"] / np.sqrt(row.n_subjects)
        clear = abs(margin) > stats.t.isf(level / 2, row.n_subjects - 1) * error
    return f"{text}, which is {'' if clear else 'not '}clearly better than {guessing}."


def _lead(
    found: Findings, best: str, rival: str, sign: int, runner_up: str, tests_against: TestsAgainst
) -> str:
    # Against the baseline, the test is the one that the table shows.
    against_baseline = rival == found.baseline
    tests = found.tests if found.baseline in (best, rival) else tests_against(best)
    test = tests.loc[best if against_baseline else rival]
    wins, losses = (test.wins, test.losses) if against_baseline else (test.losses, test.wins)
    roles = ["baseline"] * against_baseline + ["next best"] * (rival == runner_up)
    who = f"{rival} (the {' and '.join(roles)})"
    gap = sign * (found.summary["mean"][best] - found.summary["mean"][rival])
    if float(found.scale.number(gap)) == 0:
        return f"level with {who}"
    ahead = f"{_amount(found, gap, ' points')} ahead of {who}"
    if np.isnan(test.p_holm):
        return f"{ahead}, which these data cannot test"
    p = "p < 0.001" if test.p_holm < 0.001 else f"p = {test.p_holm:.3f}"
    if test.p_holm < _LEVEL and wins >= losses:
        return f"{ahead}, which is unlikely to be chance ({p})"
    if len(tests) * 2.0 ** (1 - test.n_subjects) >= _LEVEL:  # the least p that the test can give
        return f"{ahead}, which could be chance ({p}; the subjects are too few to tell)"
    return f"{ahead}, which could be chance ({p})"
