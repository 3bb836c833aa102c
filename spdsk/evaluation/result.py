"""`Comparison`: what `compare` returns."""

import os
from pathlib import Path

from spdsk.evaluation.scores.details import Details
from spdsk.evaluation.scores.scoring import Scored
from spdsk.progress import activity
from spdsk.reporting import tables


class Comparison(Scored):
    """The result of `compare`. It prints as a table, and displays as one in a notebook.

    Attributes
    ----------
    metric : str
        What `scores`, `summary` and `tests` measure.
    baseline : str
        The method that `tests` compares the others with.
    warmup : int
        Trials at the start of each recording that are not scored.
    notes : list of str
        Suspect data, recordings left out, each warning that a method gave, and the methods that
        answered one class throughout a fold.
    settings : dict
        The arguments, what was read, a digest of the data, and the versions of the libraries.

    See Also
    --------
    compare : Makes it.
    plot_scores : Its main picture.

    Examples
    --------
    >>> from spdsk import compare, datasets
    >>> X, y = datasets.simulate(n_subjects=3, n_sessions=1, n_trials=24, n_channels=8)
    >>> result = compare(X, y, ["mdm", "ra+mdm"], progress=False)
    >>> result.scores.shape
    (3, 2)
    >>> result.rescore("kappa").summary["uses_test_data"].tolist()
    [False, True]
    """

    def save(self, folder: str | os.PathLike) -> Path:
        """Write ``report.html``, its figures, the tables as CSV and LaTeX, and the settings.

        Parameters
        ----------
        folder : path
            Created if need be. The files of an earlier `save` are replaced.

        Returns
        -------
        pathlib.Path
            The report.
        """
        with activity("writing the report"):
            from spdsk.evaluation.report import save  # Matplotlib loads only now

            return save(self, folder)

    def __repr__(self) -> str:
        details = Details(self)
        return tables.as_text(details.findings, details.verdict)

    def _repr_html_(self) -> str:
        details = Details(self)
        return tables.as_html(details.findings, details.verdict)
