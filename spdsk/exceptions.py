"""The warnings that users meet. Each can be filtered by its class.

>>> import warnings
>>> with warnings.catch_warnings():
...     warnings.simplefilter("ignore", RankWarning)
...     warnings.simplefilter("error", DomainWarning)  # stop, where it would only warn
"""


class DomainWarning(UserWarning):
    """Domain ids are missing or clash, or a domain cannot be aligned well."""


class RankWarning(UserWarning):
    """The data is rank-deficient, as after an average reference, and was regularised."""


class UnitWarning(UserWarning):
    """The data seems to be in another unit than the training data."""


class ChannelWarning(UserWarning):
    """Channels of MNE Epochs that hold data were left out."""


class MontageWarning(UserWarning):
    """The electrodes or the trial lengths differ from those of training, and were matched."""


class FrequencyWarning(UserWarning):
    """The labels or the training signals contradict the flicker frequencies."""


class LoadWarning(UserWarning):
    """Loading left something out or repaired it."""


class ComparisonWarning(UserWarning):
    """The data of a comparison is suspect, or a method failed. The result says so too."""
