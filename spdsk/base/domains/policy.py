"""What every step that adapts does with a known, a new and a too-small domain."""

from typing import Any, Literal

from spdsk.base.inputs.advice import warn_of_missing_ids
from spdsk.trials.container import NO_ID, Trials

FEWEST_TRIALS = 5
"""The default number of trials from which a new domain may be measured."""

_CALIBRATE = (
    "first call partial_fit on that many calibration trials with the same id. For live use, see "
    "spdsk.OnlineDecoder"
)


class AppliesDomainPolicy:
    """For an estimator whose own hooks call the two functions below, knowing what it stores."""

    def _check_training_domains(self, trials: Trials) -> None:
        pass

    def _check_batch_domains(self, trials: Trials) -> None:
        pass


def keeps_training_domains(owner: Any, trials: Trials) -> bool:
    """Whether later trials can be matched with these. If not, they may be anybody's: it warns."""
    if trials.domains is not None or owner.single_domain:
        return True
    warn_of_missing_ids(
        f"{type(owner).__name__} got no domain ids, so all training trials are centred as one "
        "domain.",
        "Pass spdsk.Trials(X, domains=subject). If they are one session of one subject, "
        f"{_declare_one_domain(owner)}.",
    )
    return False


def choose_statistics(
    owner: Any,
    key: str,
    n_trials: int,
    *,
    stored: bool,
    pooled: bool = False,
    way_out: str = _CALIBRATE,
) -> Literal["stored", "own", "pooled"]:
    """Whose statistics serve the ``n_trials`` trials of the domain ``key`` in a batch.

    A known domain takes its ``stored`` ones, and a new one is measured from its own trials. If
    those are too few it is refused, with the ``way_out``. The exception is trials without ids for
    a model that was trained without ids, and so has ``pooled`` statistics: it takes those.
    """
    if stored:
        return "stored"
    if n_trials >= owner.min_trials:
        return "own"
    name = type(owner).__name__
    if key == NO_ID and pooled:
        warn_of_missing_ids(
            f"{name} was fitted with no domain ids and got fewer than {owner.min_trials} trials, "
            "so it treats them as it did the training trials, by the training mean.",
            f"That is right only within one session and unit: if so, {_declare_one_domain(owner)}.",
        )
        return "pooled"
    which = "a batch without ids" if key == NO_ID else f"the new domain {key!r}"
    raise ValueError(
        f"Cannot centre or measure {which} from {n_trials} trial(s): {name} needs at least "
        f"{owner.min_trials}. Pass that many together, or {way_out}."
    )


def _declare_one_domain(owner: Any) -> str:
    has_option = "single_domain" in owner.get_params(deep=False)
    return "set single_domain=True" if has_option else "give all trials the same domain id"
