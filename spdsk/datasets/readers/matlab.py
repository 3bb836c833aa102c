"""Check a MATLAB file before SciPy reads it: a damaged one can crash the interpreter."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from spdsk.preprocessing.faults import check_size, parsing

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _OPAQUE = 1, 4, 5, 17
# How many plain elements a container has after its name, before its members.
_CONTAINERS = {_CELL: 0, 2: 2, 3: 3, 16: 0}
_COMPLEX = 0x800


def check_mat(path: Path) -> None:
    """Refuse a file that is malformed or whose variables claim too much."""
    total = 0
    for count in _claims(path):
        check_size(total := total + count)


def _claims(path: Path) -> Iterator[int]:
    """The number of values in each array, each before the array is looked at."""
    import h5py

    with parsing("a MATLAB file"):
        if h5py.is_hdf5(path):  # version 7.3
            sizes: list[int] = []
            with h5py.File(path, "r") as file:
                file.visititems(lambda _, item: sizes.append(getattr(item, "size", 0) or 0))
            yield from sizes
            return
        yield path.stat().st_size // 8
        content = memoryview(path.read_bytes())
        order = {b"IM": "<", b"MI": ">"}.get(bytes(content[126:128]))
        if order is None or 0 in content[:4]:
            raise ValueError("it has no header of version 5 or later")
        for kind, body in _elements(content[128:], order):
            if kind == _COMPRESSED:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
                yield size // 8
                inflated = memoryview(zlib.decompressobj().decompress(body, 8 + size))
                kind, body = next(_elements(inflated, order))
            yield from _matrix(kind, body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if small := kind >> 16:  # up to four bytes share a word with their type
            yield kind & 0xFFFF, data[start + 4 : start + 4 + min(small, 4)]
            start += 8
            continue
        if start + 8 + size > len(data):
            raise ValueError("an element claims more bytes than there are")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(kind: int, body: memoryview, order: str) -> Iterator[int]:
    if kind != _MATRIX:
        raise ValueError("a variable is no array")
    if not (parts := list(_elements(body, order))):
        return
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    form, imaginary = flags & 0xFF, bool(flags & _COMPLEX) and flags & 0xFF != _CHAR
    count, n_plain, n_members = 0, 4, 1  # MATLAB's own objects: flags, three names, a member
    if form != _OPAQUE:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1])
        yield (count := 0 if form == _SPARSE else math.prod(shape))
        n_plain = 3 + _CONTAINERS.get(form, (3 if form == _SPARSE else 1) + imaginary)
        n_members = count * _n_fields(form, parts[:n_plain], order) if form in _CONTAINERS else 0
        if len(shape) < 2 or (
            form > _SPARSE and form not in _CONTAINERS and count > len(parts[3][1])
        ):
            raise ValueError("an array claims more values than it holds")
    if len(parts) != n_plain + n_members or any(k not in _PLAIN_TYPES for k, _ in parts[:n_plain]):
        raise ValueError("an array's parts do not match its header")
    for member in parts[n_plain:]:
        yield from _matrix(*member, order)


def _n_fields(form: int, head: list[tuple[int, memoryview]], order: str) -> int:
    if _CONTAINERS[form] == 0:
        return 1
    return len(head[-1][1]) // struct.unpack(f"{order}I", head[-2][1])[0]
