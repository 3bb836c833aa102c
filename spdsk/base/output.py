"""Names for a step's output, and scikit-learn's ``set_output``."""

from importlib import import_module
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.exceptions import NotFittedError

from spdsk.base.inputs.validation import check_option


class NamedOutput:
    """For steps with a ``transform``. Only vectors become tables: matrices stay as they are."""

    ch_names_: list[str] | None
    trial_shape_: tuple[int, ...]

    def _output_names(self, channels: list[str]) -> list[str]:
        raise NotImplementedError

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns of the output, or its rows if it is matrices or signals.

        Parameters
        ----------
        input_features : list of str, optional
            The names of the input channels. By default they are those of the training trials, or
            "x0", "x1", ... if those had none.

        Returns
        -------
        names : array of str, of shape (n_outputs,)
            One name for each column or row.
        """
        if "trial_shape_" not in vars(self):
            raise NotFittedError(f"Fit this {type(self).__name__} before asking for its names.")
        count = self.trial_shape_[-2:][0]  # channels, or the features of vectors
        channels = self.ch_names_ or [f"x{index}" for index in range(count)]
        if input_features is not None:
            channels = [str(name) for name in input_features]
            if len(channels) != count or channels != (self.ch_names_ or channels):
                raise ValueError(
                    f"input_features must name the {count} training channels in their order, "
                    f"got {channels}."
                )
        return np.array(self._output_names(channels), dtype=object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Have vectors come back as a table with named columns. A table carries no ids.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The library that makes the table. "default" makes none, and None changes nothing.

        Returns
        -------
        self : object
            The estimator.
        """
        if transform is not None:
            check_option("transform", transform, ("default", "pandas", "polars"))
            self._sklearn_output_config = {"transform": transform}  # the name that clone copies
        return self

    def _as_requested(self, output: Any) -> Any:
        if len(output.shape) != 2:
            return output
        own = getattr(self, "_sklearn_output_config", {})
        library = own.get("transform", get_config()["transform_output"])
        if library == "default":
            return output
        check_option("transform", library, ("pandas", "polars"))
        values, names = np.asarray(output), self.get_feature_names_out().tolist()
        options = {"columns": names} if library == "pandas" else {"schema": names, "orient": "row"}
        return import_module(library).DataFrame(values, **options)
