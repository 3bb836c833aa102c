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
    score = found.summary["mean"]
    level = [other for other in others if _is_nil(found, score[best] - score[other])]
    if not np.isnan(found.chance) and sign * round(score[best] - found.chance, 12) <= 0:
        who = f"No method did better than {_guessing(found)}: the best"
        who = who if others else f"{best} did no better than {_guessing(found)}: its"
        return [f"{who} {_measured(found, best, sign)}."]
    if level:
        who = f"{', '.join([best, *level[:-1]])} and {level[-1]} tie for first place: their"
    else:
        who = f"{best} did best: its" if others else f"{best} has no rival here: its"
    sentences = [
        f"{who} {_measured(found, best, sign)}{_against_chance(found, best, len(ranked))}."
    ]
    behind = [other for other in others if other not in level]
    rivals = [found.baseline] * (found.baseline in behind[1:]) + behind[:1]
    if rivals:
        leads = [_lead(found, best, rival, sign, behind[0], tests_against) for rival in rivals]
        sentences.append(f"{best if level else 'It'} is {', and '.join(leads)}.")
    return sentences


def warnings_sentence(n_warnings: int) -> str:
    """The last sentence of a report's opening."""
    if not n_warnings:
        return "The checks of the data and of the methods gave no warning."
    return f"Before you rely on this, read the {count(n_warnings, 'warning')} below."


def _amount(found: Findings, value: float, suffix: str) -> str:
    return found.scale.number(value) + suffix * found.scale.percent


def _is_nil(found: Findings, difference: float) -> bool:
    """Whether the table would show it as zero."""
    return float(found.scale.number(difference)) == 0


def _guessing(found: Findings) -> str:
    # On uneven classes that beats one in two, which a reader would take for a mistake.
    how = " the commonest class" * (found.scale.title == "Accuracy")
    return f"guessing{how} ({_amount(found, found.chance, '%')})"


def _measured(found: Findings, method: str, sign: int) -> str:
    row, title = found.summary.loc[method], found.scale.title
    metric = title.lower() if re.fullmatch("[A-Z][a-z ]+", title) else title  # not AUROC or a name
    return (
        f"{metric} over {count(int(row.n_subjects), 'subject')} is "
        f"{_amount(found, row['mean'], '%')}{' (lower is better)' * (sign < 0)}"
    )


def _against_chance(found: Findings, best: str, n_methods: int) -> str:
    """The end of the first sentence, for a score on the good side of chance."""
    row = found.summary.loc[best]
    if np.isnan(found.chance):
        return ""
    if row.n_subjects < 2:
        return f"; one subject gives no test against {_guessing(found)}"
    if found.per_person:
        p = row.p_chance
    else:
        error = row["std"] / np.sqrt(row.n_subjects)
        margin = abs(row["mean"] - found.chance)
        p = 2 * stats.t.sf(margin / error, row.n_subjects - 1) if error else 0.0
    if p * n_methods < _LEVEL:
        return f", which is clearly better than {_guessing(found)}"
    tries = f", given that {n_methods} methods had a try" * bool(p < _LEVEL)
    return f", which is not clearly better than {_guessing(found)}{tries}"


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
    ahead = f"{_amount(found, gap, ' points')} {'ahead of' if sign > 0 else 'lower than'} {who}"
    if np.isnan(test.p_holm):
        return f"{ahead}, which these data cannot test"
    p = "p < 0.001" if test.p_holm < 0.001 else f"p = {test.p_holm:.3f}"
    if test.p_holm < _LEVEL and wins >= losses:
        return f"{ahead}, which is unlikely to be chance ({p})"
    if len(tests) * 2.0 ** (1 - test.n_subjects) >= _LEVEL:  # the least p that the test can give
        return f"{ahead}, which could be chance ({p}; the subjects are too few to tell)"
    return f"{ahead}, which could be chance ({p})"
