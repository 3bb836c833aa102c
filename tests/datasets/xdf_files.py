"""Write small XDF files."""

import struct

import numpy as np

from tests.datasets.files import LABELS, NAMES, ONSETS, make_raw, trials_of

SAMPLES, EXPECTED = 1e6 * make_raw().get_data().T, trials_of(make_raw())
TIMES = 100 + np.arange(len(SAMPLES)) / 128


def counted(content):
    return b"\4" + struct.pack("<I", len(content)) + content


def chunk(tag, content):
    return counted(struct.pack("<H", tag) + content)


def stream(name, kind, times, values, rate=0, channels=(), offsets=((0, 0),)):
    """The chunks of a stream, as (tag, content)."""
    text = isinstance(values[0], str)
    described = "".join(
        f"<channel><label>{label}</label><type>{type_}</type><unit>{unit}</unit></channel>"
        for label, type_, unit in channels
    )
    yield 2, (
        f"<info><name>{name}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if text else len(values[0])}</channel_count>"
        f"<channel_format>{'string' if text else 'double64'}</channel_format>"
        f"<desc><channels>{described}</channels></desc></info>"
    ).encode()  # fmt: skip
    yield from ((4, struct.pack("<dd", *offset)) for offset in offsets)
    rows = [
        b"\10"
        + struct.pack("<d", time)
        + (counted(row.encode()) if text else np.array(row, "<f8").tobytes())
        for time, row in zip(times, values, strict=True)
    ]
    for start in range(0, len(rows), 128):
        part = rows[start : start + 128]
        yield 3, b"\4" + struct.pack("<I", len(part)) + b"".join(part)


def eeg(name="amp", times=TIMES, values=SAMPLES, unit="microvolts", extra=(), **options):
    channels = [*((label, "EEG", unit) for label in NAMES), *extra]
    return stream(name, "EEG", times, values, 128, channels, **options)


def cues(name="cues", onsets=ONSETS, labels=LABELS, lag=0):
    return stream(name, "Markers", np.add(onsets, 100 - lag), labels, offsets=[(0, lag)])


def write_xdf(path, *streams):
    content = b"XDF:" + chunk(1, b"<info><version>1.0</version></info>")
    for number, chunks in enumerate(streams, 1):
        content += b"".join(chunk(tag, struct.pack("<I", number) + c) for tag, c in chunks)
    path.write_bytes(content)
    return path
