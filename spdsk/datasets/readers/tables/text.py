"""Text as people and spreadsheets save it: encodings, and spellings of numbers."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}

_NUMBER = (
    r"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{0}' ]\d{{3}})+|\d+)(?:[{1}]\d*)?|[{1}]\d+)(?:[eE][+-]?\d+)?"
)
_STYLES = {".": re.compile(_NUMBER.format(",", ".")), ",": re.compile(_NUMBER.format(".", ","))}
_TYPOGRAPHY = str.maketrans("−–’\u00a0\u202f\u2009", "--'   ", "\ufeff\u200b\x1a")


def open_text(path: Path) -> TextIO:
    """Decode by the byte-order mark, or else as UTF-8, or else as Windows-1252."""
    with path.open("rb") as file:
        head = file.read(4096)
        encoding = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
        if encoding is None and head.count(0) > len(head) / 4:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if encoding is None:
            file.seek(0)
            try:
                for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                    pass
                encoding = "utf-8-sig"
            except UnicodeDecodeError:
                encoding = "cp1252"
    return path.open(encoding=encoding, errors="replace")


def trim(cell: str) -> str:
    """A cell without padding, quotes and typographic signs."""
    return cell.translate(_TYPOGRAPHY).strip().strip("\"'").strip()


def to_number(cell: str, decimal: str) -> float | None:
    """The number in a trimmed cell, NaN for a missing value, and None for anything else."""
    if _STYLES[decimal].fullmatch(cell):
        thousands = "," if decimal == "." else "."
        return float(re.sub(f"[{thousands}' ]", "", cell).replace(",", "."))
    return float("nan") if cell.lower() in MISSING else None


def is_number(cell: str) -> bool:
    """Whether a trimmed cell is a number, with either decimal mark."""
    return any(style.fullmatch(cell) for style in _STYLES.values())


def decimal_mark(cells: Iterable[str]) -> str:
    """The decimal mark that most trimmed cells allow."""
    numbers = [cell for cell in cells if is_number(cell)]
    point, comma = (sum(bool(style.fullmatch(n)) for n in numbers) for style in _STYLES.values())
    if point != comma:
        return "." if point > comma else ","
    marked = [n for n in numbers if "," in n or "." in n]
    # Beside 987, the cell 1,234 may be a thousand. Beside only its like, it has decimals.
    if marked and any(n.strip("+-0") for n in numbers if "," not in n and "." not in n):
        raise ValueError(
            f"{marked[0]!r} may have decimals or thousands. Save it without thousands separators, "
            "or with a fixed number of decimals."
        )
    return "," if marked and "," in marked[0] else "."
