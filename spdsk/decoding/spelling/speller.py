"""`Speller`: from the probabilities of flashes to symbols."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import xlogy

from spdsk.decoding.spelling.board import checked_board, codes_of, grid_board
from spdsk.decoding.spelling.selections import Selections
from spdsk.preprocessing.faults import some, warn
from spdsk.preprocessing.markers import fold
from spdsk.trials.ids import id_text


class Speller:
    """Turn the flashes of a P300 speller into symbols.

    A speller flashes groups of symbols while the person attends to one. A flash that lights
    that symbol evokes a brain wave, the P300. One flash says little, so use this class to add
    up a classifier's probabilities for many flashes and choose the symbol. Nothing is trained.

    Each flash is marked with its group's code. Every symbol starts out equally probable, and
    ``spell`` adds each flash's log-odds, less those of the prior, to the symbols that it lit.
    That is Bayes' rule, if flashes are independent.

    Parameters
    ----------
    symbols : dict of symbol to list of codes
        The codes of the flashes that light each symbol. For rows and columns, see ``from_grid``.

    Attributes
    ----------
    symbols : dict of str to list of str
        Each symbol's codes, as text.
    codes : list of str
        Every code. As the ``events`` of ``Decoder.predict``, it selects the flashes.

    See Also
    --------
    Decoder : Gives the table of flashes, from a recording or a stream.
    XdawnLDA : A classifier of single flashes.

    Notes
    -----
    ``spell`` takes the output of any classifier. It needs a table with a row for each flash,
    and the columns ``marker`` (the code), ``target`` (the probability) and, to find the pauses,
    ``onset``. For trials from `spdsk.datasets.load`, that is
    ``X.metadata.assign(target=probabilities)``.

    A symbol's probability is only as honest as the classifier's. There is no language model,
    and no "none of these": a person who looks away still gets a letter.

    References
    ----------
    Farwell and Donchin (1988). *Talking off the top of your head: toward a mental prosthesis
    utilizing event-related brain potentials*. Electroencephalography and Clinical
    Neurophysiology. https://doi.org/10.1016/0013-4694(88)90149-6

    Wolpaw, Birbaumer, McFarland, Pfurtscheller and Vaughan (2002). *Brain-computer interfaces
    for communication and control*. Clinical Neurophysiology.
    https://doi.org/10.1016/S1388-2457(02)00057-3

    Examples
    --------
    >>> import pandas as pd
    >>> from spdsk import Speller
    >>> board = Speller({"yes": [1], "no": [2], "help": [3]})
    >>> flashes = pd.DataFrame({"marker": [1, 2, 3, 1, 2, 3], "target": [0.1, 0.9, 0.2] * 2})
    >>> board.spell(flashes, length=6, confidence=0.99)[["symbol", "flashes"]]
      symbol  flashes
    0     no        5
    """

    def __init__(self, symbols: Mapping[Any, Any]) -> None:
        self.symbols = checked_board(symbols)

    @classmethod
    def from_grid(cls, rows: Iterable[Iterable[Any]]) -> Self:
        """A board that flashes columns and rows. Codes count the columns from 1, then the rows.

        Parameters
        ----------
        rows : list of str, or list of lists of symbols
            The rows of the board, from the top.

        Returns
        -------
        Speller
            On a 6 x 6 board, its codes are 1 to 6 for the columns and 7 to 12 for the rows.

        Examples
        --------
        >>> Speller.from_grid(["ABC", "DEF"]).symbols["D"]
        ['1', '5']
        """
        return cls(grid_board(rows))

    @property
    def codes(self) -> list[str]:
        return codes_of(self.symbols)

    def __repr__(self) -> str:
        return f"<Speller of {len(self.symbols)} symbols and {len(self.codes)} codes>"

    def spell(
        self,
        table: pd.DataFrame,
        *,
        confidence: float | None = None,
        length: int | None = None,
        pause: float | None = None,
        target: Any = "target",
        prior: float | None = None,
    ) -> pd.DataFrame:
        """Decide one symbol for each selection: a run of flashes, while one symbol is wanted.

        Parameters
        ----------
        table : pandas.DataFrame
            A row for each flash, in order, from ``Decoder.predict`` or any classifier. It needs
            ``marker``, which is a code or has one among its tags, and the column that
            ``target`` names. Pauses need ``onset``, in seconds. Each ``file`` starts a new
            selection. A row with no probability, or for which ``usable`` is False, gives no
            evidence.
        confidence : float, optional
            Stop at the first flash that makes a symbol this probable, and ignore the rest of its
            selection. By default every flash is used.
        length : int, optional
            The flashes of one selection, for a speller with no pauses. One lost marker then
            shifts all later letters. By default a selection ends at a pause.
        pause : float, optional
            More seconds than this between two flashes end a selection. By default 1, or four
            times the usual interval if that is longer. Raise it if your speller also pauses
            between repetitions. With ``length``, pauses count only if this is given.
        target : label
            The class of the flashes that lit the wanted symbol, and so the column that holds
            their probability.
        prior : float, optional
            The probability that the classifier gives a flash of which it knows nothing. By
            default the share of codes that light a symbol: 1/6 on a 6 x 6 grid. Give 0.5 if it
            was trained with balanced classes.

        Returns
        -------
        pandas.DataFrame
            A row for each letter, with these columns:

            - ``file`` (if the table has it) and ``onset``: where its first flash is.
            - ``symbol``: the most probable one, or empty if no flash was usable.
            - ``probability``: that symbol's. It is under ``confidence`` if the flashes ran out
              first.
            - ``flashes``: how many it took, usable or not.
            - ``seconds``: the time of those flashes, plus the usual pause between selections.
        """
        column = _checked_column(table, target)
        if length is None and not ("onset" in table and table["onset"].notna().any()):
            raise ValueError(
                "The flashes have no onsets, so pauses cannot be found. Give length, the number "
                "of flashes for one letter."
            )
        selections = Selections(self.symbols, column, confidence, length, pause, prior)
        selections.push(table)
        if not selections.letters:
            raise ValueError(
                f"No marker has a code of the board, {some(self.codes)}. The markers are "
                f"{some(table['marker'].unique())}. Mark each flash with its code, as in '7' or "
                "'target/7', or give the board the codes of the recording."
            )
        for doubt in selections.doubts():
            warn(doubt)
        return selections.table()

    def bits_per_minute(self, letters: pd.DataFrame, text: Sequence[Any] | None = None) -> float:
        """Wolpaw's information transfer rate, with the pauses between letters counted.

        It follows from the share of right letters, the number of symbols, and the mean of
        ``seconds``. After ``spell`` with a ``confidence``, it assumes a display that goes on to
        the next letter at once.

        Parameters
        ----------
        letters : pandas.DataFrame
            As from ``spell``.
        text : str or list of symbols, optional
            What was meant. Without it every symbol is taken as right, which gives the most that
            the rate can be.

        Returns
        -------
        float
            Zero at or under chance, and NaN if the flashes had no onsets.

        Examples
        --------
        >>> import pandas as pd
        >>> letters = pd.DataFrame({"symbol": ["B", "A", "D"], "seconds": 10.0})
        >>> Speller.from_grid(["AB", "CD"]).bits_per_minute(letters, "BAD")
        12.0
        """
        symbols, count = letters["symbol"].to_numpy(), len(self.symbols)
        if not len(symbols) or (text is not None and len(text) != len(symbols)):
            raise ValueError(
                f"There are {len(symbols)} letters, so text must have as many symbols, and at "
                f"least one. Got {text!r}."
            )
        meant = symbols if text is None else np.array([id_text(one) for one in text], dtype=object)
        if strange := sorted(set(meant) - {"", *self.symbols}):
            raise ValueError(f"The board has no symbols {some(strange)}. Check their case.")
        right = np.mean((symbols == meant) & (symbols != ""))
        nats = np.log(count) + xlogy(right, right) + xlogy(1 - right, (1 - right) / (count - 1))
        bits = nats / np.log(2) if right > 1 / count else 0.0
        return float(60 * bits / letters["seconds"].mean())


def target_among(names: Sequence[Any], target: Any) -> Any:
    """The class or column that ``target`` names, in any case."""
    found = [name for name in names if fold(id_text(name)) == fold(id_text(target))]
    exact = [name for name in found if id_text(name) == id_text(target)]
    if len(exact or found) != 1:
        raise ValueError(
            f"{target!r} is not one of {some(names)}. A speller needs one class for the flashes "
            "that lit the wanted symbol. Name it with the target option, or train with the events "
            "'target' and 'other'."
        )
    return (exact or found)[0]


def _checked_column(table: Any, target: Any) -> Any:
    if not isinstance(table, pd.DataFrame) or "marker" not in table:
        raise ValueError(
            "spell needs a DataFrame with a column 'marker', as Decoder.predict gives. For your "
            "own classifier, add its probabilities to X.metadata as the column 'target'."
        )
    if table.empty:
        raise ValueError("The table has no rows. Check the markers that it was decoded at.")
    column = target_among(table.columns.tolist(), target)
    values = pd.to_numeric(table[column].dropna(), errors="coerce")
    if not values.between(0, 1).all():
        raise ValueError(
            f"The column {column!r} must hold probabilities, from 0 to 1. Use predict_proba."
        )
    return column
