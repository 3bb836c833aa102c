"""Follow a person with steps that each have their own way to adapt trial by trial."""

from typing import Any

from spdsk.alignment.dispersion import DispersionFollower
from spdsk.base import wrapping
from spdsk.base.estimator import Estimator
from spdsk.base.following import Follower
from spdsk.trials.container import Trials


class ChainFollower(Follower):
    """Hands a trial through ``links``: followers, and the fitted steps between them."""

    def __init__(self, links: list[Any]) -> None:
        self.links = links

    def _take(self, trial: Trials, learn: bool) -> Trials | None:
        self.links = list(self.links)
        for place, link in enumerate(self.links):
            if isinstance(link, Follower):
                output, self.links[place] = link.advance(trial, learn)
                if output is None:
                    return None
                trial = output
            else:
                trial = wrapping.run_steps([link], trial, classify=False)
        return trial


def own_follower(
    steps: list[Any], adaptive: list[int], domain: str, forgetting: float
) -> Follower | None:
    """One follower for the steps at the places ``adaptive``, or None if they must be replayed."""
    followers = {
        place: step._follow(domain, forgetting) if isinstance(step, Estimator) else None
        for place, step in enumerate(steps)
        if place in adaptive
    }
    # Stored models with two running means were replayed, and must keep their predictions.
    means = [one for one in followers.values() if not isinstance(one, DispersionFollower)]
    if None in means or len(means) > 1:
        return None
    links = [followers.get(place, steps[place]) for place in range(adaptive[0], adaptive[-1] + 1)]
    return links[0] if len(links) == 1 else ChainFollower(links)
