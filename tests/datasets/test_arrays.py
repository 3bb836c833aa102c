import contextlib
import io
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from scipy.io import savemat

from spdsk.datasets import load
from tests.datasets.files import LABELS, NAMES, make_raw, second, trials_of
from tests.support import random_spd

SIGNALS = trials_of(make_raw())


def write(path, compress=False, **variables):
    if path.suffix == ".mat":
        savemat(path, variables, do_compression=compress)
    else:
        (np.savez_compressed if compress else np.savez)(path, **variables)
    return path


@pytest.fixture(params=["a.npz", "a.mat"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1)])
def test_signals_in_any_axis_order(path, axes):
    write(
        path,
        data=SIGNALS.transpose(axes),
        Labels=LABELS,
        Fs=128,
        ch_names=NAMES,
        session=list("TTEE"),
    )
    X, y = load(path)
    np.testing.assert_array_equal(X, SIGNALS)
    assert (y.tolist(), X.sfreq, X.ch_names) == (LABELS, 128, NAMES)
    assert X.domains.tolist() == ["a/T", "a/T", "a/E", "a/E"]


def test_options_apply_to_stored_signals(path):
    write(path, X=SIGNALS * 1e6, y=[1.0, 2, 2, 3], ch_names=NAMES, tmin=-0.5)
    options = {"window": (0, 0.5), "channels": ["c4"], "reference": "Cz", "reject": 500}
    X, y = load(path, sfreq=128, events={1: "a", 3: "b"}, **options)
    np.testing.assert_allclose(X[:, 0], 1e6 * (SIGNALS[::3, 2, 64:] - SIGNALS[::3, 1, 64:]))
    assert y.tolist() == ["a", "b"]
    assert load(path)[1].tolist() == [1, 2, 2, 3]


def test_a_trigger_channel_is_left_out(path):
    write(path, X=SIGNALS, y=LABELS, ch_names=[*NAMES[:5], "STI 014"])
    np.testing.assert_array_equal(load(path)[0], SIGNALS[:, :5])


def test_matrices(path):
    C = random_spd(4, 3)
    write(path, X=C, y=LABELS, subject=[7, 7, 8, 8], ch_names=NAMES[:3])
    X, _ = load(path, preset="stiefel-graph", subjects="8", channels=["C4", "C3"])
    np.testing.assert_array_equal(X, C[2:, ::-2, ::-2])
    with pytest.raises(ValueError, match="matrices, and the band option needs signals"):
        load(path, band=(8, 30))


def test_a_continuous_array(path):
    raw, markers = make_raw(), np.zeros(14 * 128)
    markers[128 * np.array([2, 5, 8, 11])] = [1, 2, 2, 1]
    X, y = second(write(path, X=raw.get_data().T, y=markers, sfreq=128))
    np.testing.assert_array_equal(X, trials_of(raw))
    assert y.tolist() == list("1221")


def test_a_matlab_struct_with_cells(tmp_path):
    struct = {"X": SIGNALS, "y": np.array(LABELS, dtype=object), "srate": 128.0}
    X, y = load(write(tmp_path / "a.mat", study=struct))
    np.testing.assert_array_equal(X, SIGNALS)
    assert y.tolist() == LABELS


def write_v73(path, fill):
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
        for variable in file.values():
            variable.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def test_matlab_7_3(tmp_path):
    X, y = load(write_v73(tmp_path / "a.mat", lambda f: f.update(X=SIGNALS.T, y=[[1.0, 2, 2, 1]])))
    np.testing.assert_array_equal(X, SIGNALS)
    assert y.tolist() == [1, 2, 2, 1]


def test_the_shared_covariances(data_dir):
    X, y = load(data_dir / "bci_iv_2a_covariances.npz", sessions="E")
    assert (X.shape, set(X.subjects), len(set(y))) == ((864, 22, 22), {1, 2, 3}, 4)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    traps = np.array([Trap(tmp_path / "sprung")] * 4)
    with pytest.raises(ValueError, match="y is an object array"):
        load(write(tmp_path / "a.npz", X=SIGNALS, y=traps))
    assert len(load(write(tmp_path / "a.npz", X=SIGNALS, y=LABELS, notes=traps))[0]) == 4
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(("n_trials", "message"), [(10**9, "16 GiB"), (10**5, "more values than")])
def test_claims_are_refused_before_they_are_read(tmp_path, n_trials, message):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (n_trials, 6, 128)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(write(tmp_path / "a.npz", y=LABELS), "a") as archive:
        archive.writestr("X.npy", header.getvalue())
    content = write(tmp_path / "a.mat", X=SIGNALS, y=LABELS).read_bytes()
    shapes = (np.array([n, 6, 128], "<i4").tobytes() for n in (4, n_trials))
    (tmp_path / "a.mat").write_bytes(content.replace(*shapes))
    for name in ("a.npz", "a.mat"):
        with pytest.raises(ValueError, match=message):
            load(tmp_path / name)


@pytest.mark.parametrize("offset", [145, 184, 185])  # X's complex flag, and its type of value
def test_damage_that_would_crash_scipy(tmp_path, offset):
    path = write(tmp_path / "a.mat", X=SIGNALS, y=LABELS)
    content = bytearray(path.read_bytes())
    content[offset] = 0x08
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        load(path)


def test_a_sparse_7_3_file_that_claims_too_much(tmp_path):
    path = write_v73(
        tmp_path / "a.mat", lambda f: f.create_dataset("X", (10**6,) * 2, "f8", chunks=True)
    )
    with pytest.raises(ValueError, match="16 GiB"):
        load(path)


@pytest.mark.parametrize(
    ("variables", "options", "message"),
    [
        ({"y": None, "names": LABELS}, {}, "no variable y; it has .*names"),
        ({"y": [1, 2, 3]}, {}, "one label per trial"),
        ({"y": [1, 2, np.nan, 1]}, {}, "missing .* at trial 2"),
        ({"y": np.eye(4)}, {}, "y must be a vector"),
        ({"X": SIGNALS * 1j}, {}, "real numbers"),
        ({"subject": [1, 2]}, {}, "one id per trial"),
        ({}, {"band": (8, 30)}, "Give the sfreq option"),
        ({}, {"channels": ["C3"]}, "no ch_names"),
    ],
)
def test_mistakes_are_named(path, variables, options, message):
    variables = {"X": SIGNALS, "y": LABELS} | variables
    write(path, **{name: value for name, value in variables.items() if value is not None})
    with pytest.raises(ValueError, match=f"{path.name}: .*{message}"):
        load(path, **options)


def test_files_of_other_lengths_are_named(tmp_path):
    write(tmp_path / "ann.npz", X=SIGNALS, y=LABELS)
    write(tmp_path / "bo.npz", X=SIGNALS[..., :100], y=LABELS)
    with pytest.raises(ValueError, match=r"bo.npz have shape \(6, 100\)"):
        load(tmp_path)


def loads_or_is_refused(path, **options):
    with contextlib.suppress(ValueError):
        X, y = load(path, **options)
        assert len(X) == len(y) == len(X.subjects) > 0
        assert X.dtype.kind == "f"


ANYTHING = npst.arrays(
    st.sampled_from(["f8", "f4", "i2", "?", "U2", "S2", "c8"]),
    npst.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=4),
)
ROLES = ["X", "y", "subject", "session", "sfreq", "ch_names", "tmin"]
OPTIONS = st.sampled_from(
    [{}, {"window": (0, 0.5), "band": (8, 30), "reject": 1e3}, {"events": [0]}]
)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=settings().max_examples * 6)
@given(
    st.dictionaries(st.sampled_from(ROLES), ANYTHING, max_size=2),
    st.sampled_from(["a.npz", "a.mat"]),
    OPTIONS,
)
def test_fuzzed_variables(tmp_path_factory, variables, name, options):
    path = tmp_path_factory.getbasetemp() / name
    with contextlib.suppress(UnicodeError):  # which MATLAB files cannot hold
        write(path, **{"X": SIGNALS, "y": LABELS, "sfreq": 128} | variables)
        loads_or_is_refused(path, **options)


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=settings().max_examples * 6)
@given(
    st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 255)), max_size=4),
    st.none() | st.integers(0, 1000),
    st.sampled_from(["a.npz", "a.mat"]),
    st.booleans(),
)
def test_fuzzed_bytes(tmp_path_factory, changes, length, name, compress):
    path = tmp_path_factory.getbasetemp() / name
    content = bytearray(
        write(path, compress, X=SIGNALS[:, :2, :3], y=LABELS, subject=[1] * 4).read_bytes()
    )
    for position, value in changes:
        content[position % len(content)] = value
    path.write_bytes(content[:length])
    loads_or_is_refused(path)
