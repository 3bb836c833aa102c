"""Publish a stream's rows on Lab Streaming Layer."""

import numpy as np
import pandas as pd

from spdsk.decoding.live.lsl.finding import library
from spdsk.decoding.table import class_columns
from spdsk.trials.ids import id_text


class Outlets:
    """Each row's probabilities and ``usable`` under ``name``. An unusable row favours no class.

    With ``commands``, each command is a marker of the stream ``name-commands``.
    """

    def __init__(self, name: str, classes: np.ndarray, commands: bool) -> None:
        self._columns = class_columns(classes, commands)
        size, lsl = len(classes) + 1, library()
        info = lsl.StreamInfo(name, "Probabilities", size, 0.0, "float32", f"spdsk {name}")
        info.set_channel_names([*map(str, self._columns), "usable"])
        self._probabilities, self._commands = lsl.StreamOutlet(info), None
        if commands:
            name = f"{name}-commands"
            info = lsl.StreamInfo(name, "Markers", 1, 0.0, "string", f"spdsk {name}")
            info.set_channel_names(["command"])
            self._commands = lsl.StreamOutlet(info)

    def publish(self, table: pd.DataFrame) -> None:
        values = table[[*self._columns, "usable"]].to_numpy(np.float32)
        for row in np.nan_to_num(values, nan=1 / len(self._columns)):
            self._probabilities.push_sample(np.ascontiguousarray(row))
        if self._commands is not None:
            for command in table["command"].dropna():
                self._commands.push_sample([id_text(command)])
