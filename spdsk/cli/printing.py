"""Output that any terminal can show."""

import sys
from typing import Any

from spdsk.progress import quiet


def say(value: Any) -> None:
    """Print, whatever the script of the names and the encoding of the terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    with quiet():
        print(str(value).encode(encoding, "backslashreplace").decode(encoding), flush=True)
