"""Refuse options that cannot fit, before anything is allocated. Sizes count float64 values."""

import numpy as np

from spdsk.base.inputs.validation import check_memory
from spdsk.preprocessing.recipe import Recipe

_RESAMPLING_COPIES = 6  # MNE pads to a power of two, and transforms that there and back
_MOST_UPSAMPLING, _CHEAP = 32, 2**27


def check_filtering_fits(n_values: int, sfreq: float, n_alike: float, recipe: Recipe) -> float:
    """The values that filtering one file holds at once. ``n_alike`` such files are to be read."""
    ratio = (recipe.resample or sfreq) / sfreq
    working = n_values * max(1, ratio) * (2 if ratio == 1 else _RESAMPLING_COPIES)
    _check_room(working, recipe)
    if ratio > _MOST_UPSAMPLING and working * n_alike > _CHEAP:  # it may fit, after minutes
        raise ValueError(
            f"resample={recipe.resample:g} is {ratio:,.0f} times its rate of {sfreq:g} Hz, which "
            "takes gigabytes of memory and adds nothing. Lower it; its unit is Hz."
        )
    return working


def check_trials_fit(
    shape: tuple[int, ...], n_recorded: int, n_alike: float, working: float, recipe: Recipe
) -> None:
    """Options that multiply this file will multiply the others, so those count already."""
    size = float(np.prod(shape, dtype=float))
    copies = n_alike if size > 2 * n_recorded * shape[1] else 1
    _check_room(working + size * copies * (2 if n_alike > 1 else 1), recipe)  # joining copies them


def _check_room(n_values: float, recipe: Recipe) -> None:
    """Refuse so many float64 values, naming the options that multiply them."""
    causes = {"resample": recipe.resample, "every": recipe.every}
    named = [f"{name}={value:g}" for name, value in causes.items() if value is not None]
    named += [f"{len(recipe.bands)} bands"] * (len(recipe.bands) > 1)
    fixes = ["lower resample"] * bool(recipe.resample) + ["raise every"] * bool(recipe.every)
    fix = ", ".join([*fixes, "shorten the window, or choose fewer subjects or channels."])
    request = f"Cutting it with {' and '.join(named or [f'window={recipe.window}'])}"
    check_memory(8 * n_values, request, fix.capitalize())
