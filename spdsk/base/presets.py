"""Named configurations of an estimator."""

from typing import Any, ClassVar, Self

from spdsk.base.inputs.validation import check_option


class HasPresets:
    """Gives `from_preset` to an estimator that lists its ``_presets``."""

    _presets: ClassVar[dict[str, dict[str, Any]]] = {}

    @classmethod
    def from_preset(cls, name: str, **overrides: Any) -> Self:
        """Make the estimator with a named set of parameters.

        Parameters
        ----------
        name : str
            The preset, such as "paper" for the published settings. An unknown name raises an
            error that lists the known ones.
        **overrides
            Parameters that replace the preset's.

        Returns
        -------
        estimator : object
            A new, unfitted estimator.
        """
        if not cls._presets:
            raise ValueError(f"{cls.__name__} has no presets. Set its parameters one by one.")
        check_option(f"The preset of {cls.__name__}", name, list(cls._presets))
        return cls(**cls._presets[name] | overrides)
