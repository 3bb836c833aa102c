"""How each network of braindecode and spd_learn is sized for some trials.

The authors give lengths in samples at the rate of their own recordings. Here they keep their
length in seconds, and shrink only where a trial is too short for them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from spdsk.base.inputs.validation import check_option


class Shape(NamedTuple):
    """The trials that a network must fit."""

    n_channels: int
    n_times: int
    sfreq: float

    def samples(self, count: int, at_rate: float, most: float = float("inf")) -> int:
        """As long as ``count`` samples at another rate, or ``most`` samples if that is less."""
        return max(1, int(min(round(count * self.sfreq / at_rate), most)))

    def bands(self) -> list[tuple[int, int]]:
        """Bands of 4 Hz from 4 to 40 Hz, as far as the sampling rate allows."""
        return [(low, low + 4) for low in range(4, 40, 4) if low + 4 <= 0.45 * self.sfreq]


def _eegnet(shape: Shape) -> dict[str, Any]:
    first_pool = shape.samples(4, 128, shape.n_times // 8)
    return {"kernel_length": shape.samples(64, 128), "pool1_kernel_size": first_pool}


def _shallow_convnet(shape: Shape) -> dict[str, Any]:
    return {
        "filter_time_length": shape.samples(25, 250, shape.n_times // 4),
        "pool_time_length": shape.samples(75, 250, shape.n_times // 2),
        "pool_time_stride": shape.samples(15, 250),
    }


def _deep_convnet(shape: Shape) -> dict[str, Any]:
    def left_after_four_blocks(kernel: int, pool: int) -> int:
        length = shape.n_times
        for _ in range(4):
            length = (length - kernel + 1) // pool
        return length

    kernels = range(min(10, shape.samples(10, 250)), 0, -1)
    sizes = [(kernel, pool) for kernel in kernels for pool in (3, 2)]
    kernel, pool = next(size for size in sizes if left_after_four_blocks(*size) >= 1)
    later = dict.fromkeys(("filter_length_2", "filter_length_3", "filter_length_4"), kernel)
    return later | {
        "filter_time_length": kernel,
        "pool_time_length": pool,
        "pool_time_stride": pool,
    }


def _atcnet(shape: Shape) -> dict[str, Any]:
    steps = 17  # what its five windows and its causal convolutions need after both pools
    first_pool = shape.samples(8, 250, shape.n_times // steps)
    return {
        "conv_block_kernel_length_1": shape.samples(64, 250),
        "conv_block_pool_size_1": first_pool,
        "conv_block_pool_size_2": min(7, shape.n_times // (steps * first_pool)),
    }


def _fbcnet(shape: Shape) -> dict[str, Any]:
    return {"n_bands": shape.bands()}


def _biot(shape: Shape) -> dict[str, Any]:
    hop = shape.samples(100, 200, shape.n_times // 2)
    return {"hop_length": hop, "embed_dim": 64, "num_heads": 4, "num_layers": 2}


def _matt(shape: Shape) -> dict[str, Any]:
    kernel = shape.samples(12, 128, shape.n_times // 4)
    return {"n_patches": 3, "temporal_kernel_size": kernel, "temporal_padding": kernel // 2}


def _tensor_cspnet(shape: Shape) -> dict[str, Any]:
    size = min(shape.n_channels, 22)  # the size at which the library ends
    return {
        "n_freqs": len(shape.bands()),
        "n_patches": max(1, min(4, round(shape.n_times / shape.sfreq))),  # about a second each
        "dims": (shape.n_channels, size),
    }


class Recipe(NamedTuple):
    """Where a network is, and its arguments for a `Shape`."""

    library: str
    class_name: str
    sizes: Callable[[Shape], dict[str, Any]]
    has_filter_bank: bool = False
    takes_bands: bool = False  # the filter bank is not in the module, so we apply it
    reads_spectra: bool = False


RECIPES = {
    "eegnet": Recipe("braindecode", "EEGNet", _eegnet),
    "shallow-convnet": Recipe("braindecode", "ShallowFBCSPNet", _shallow_convnet),
    "deep-convnet": Recipe("braindecode", "Deep4Net", _deep_convnet),
    "atcnet": Recipe("braindecode", "ATCNet", _atcnet),
    "fbcnet": Recipe("braindecode", "FBCNet", _fbcnet, has_filter_bank=True),
    "biot": Recipe("braindecode", "BIOT", _biot, reads_spectra=True),
    "matt": Recipe("spd_learn", "MAtt", _matt),
    "tensor-cspnet": Recipe(
        "spd_learn", "TensorCSPNet", _tensor_cspnet, has_filter_bank=True, takes_bands=True
    ),
}


def recipe_of(model: Any) -> Recipe:
    """The recipe of a known name. Nothing else is ever imported: a name may come from a file."""
    check_option("model", model, list(RECIPES))
    return RECIPES[model]
