import inspect
import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import spdsk
from spdsk import cli
from spdsk.cli.compare import COMPARE_FLAGS
from spdsk.cli.flags import LOAD_FLAGS
from spdsk.datasets import loading
from spdsk.datasets.assembly import Loaded
from spdsk.evaluation.metrics import METRICS
from spdsk.evaluation.protocols import PROTOCOLS
from spdsk.methods import DEFAULT_METHODS, STEPS
from tests.support import toy_covariances, toy_signals


@pytest.fixture
def run(capsys):
    def run(*arguments):
        try:
            code = cli.main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def npz(tmp_path):
    X, y = toy_covariances(n_times=12)
    np.savez(tmp_path / "trials.npz", X=X.data, y=y, subject=X.domains)
    return tmp_path / "trials.npz"


def mean_of(method, printed):
    return float(
        [line for line in printed.splitlines() if line.startswith(f"{method} ")][-1].split()[1]
    )


def test_the_default_comparison_is_simulated_and_imports_nothing_heavy():
    script = (
        "import sys, spdsk.cli; code = spdsk.cli.main(['compare']);"
        "sys.exit(code or ' '.join({'torch', 'pyriemann', 'moabb'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("Simulated")
    means = {method: mean_of(method, done.stdout) for method in DEFAULT_METHODS}
    assert means["ra+tslr"] > means["tslr"] + 5


def test_the_nine_subject_table(run, data_dir):
    source = data_dir / "bci_iv_2a_covariances.npz"
    code, out, _ = run("compare", source, "--session", "T", "--methods", "mdm")
    assert code == 0
    assert "9 subjects, 2592 trials, 4 classes. Chance: 25.00." in out
    assert mean_of("mdm", out) == pytest.approx(36.07, abs=0.3)


def test_ssvep_gets_its_bands_from_the_labels(run, data_dir):
    flags = "--preset ssvep --window 2 4 --events 1=rest 2=13 3=21 4=17 --methods ra+mdm cca"
    code, out, _ = run("compare", data_dir / "ssvep_exoskeleton", *flags.split())
    assert code == 0
    assert mean_of("ra+mdm", out) == pytest.approx(66.1, abs=1)
    assert mean_of("cca", out) > 65  # on the same narrow bands it would be near chance


def test_every_option_has_a_flag_and_every_choice_is_in_the_help(run):
    def flags(function):
        return {f"--{name.replace('_', '-')}" for name in inspect.signature(function).parameters}

    assert flags(spdsk.datasets.load) - {"--source"} == set(LOAD_FLAGS)
    assert set(COMPARE_FLAGS) <= flags(spdsk.compare)
    shown = "".join(run("compare", "--help")[1].split())
    assert all(name in shown for name in [*PROTOCOLS, *METRICS])
    assert set(STEPS) <= set(run("methods")[1].split())


def test_flags_reach_load_and_a_datasets_name_sets_the_paradigm(run, monkeypatch, tmp_path):
    seen = {}

    def read(source, **options):
        seen.update(options, source=source)
        return Loaded(*toy_covariances(), *[None] * 5)

    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    monkeypatch.setattr(loading, "read", read)
    flags = "--window -0.1 0.5 --band 1 none --resample none --subject 1 --subject 2 --methods mdm"
    assert run("compare", "BNCI2014_009", *flags.split())[1].startswith("AUROC")
    expected = {"window": [-0.1, 0.5], "band": [1, None], "resample": False, "subjects": ["1", "2"]}
    assert seen == {**expected, "source": "BNCI2014_009"}


def test_out_writes_the_results_even_if_a_method_fails(run, npz, tmp_path):
    out = tmp_path / "new" / "out"
    code, printed, _ = run("compare", npz, "--out", out, "--methods", "ra+mdm", "tslr(C=-1)")
    assert code == 1
    assert "tslr(C=-1) failed on 3 of 3 folds" in printed
    mean = pd.read_csv(out / "scores.csv")["ra+mdm"].mean()
    assert 100 * mean == pytest.approx(mean_of("ra+mdm", printed), abs=0.006)
    assert json.loads((out / "settings.json").read_text())["command"]["source"] == str(npz)
    assert len(list((out / "folds").iterdir())) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("{folder}/absent.npz", "no file or folder"),
        ("{folder}/empty", "empty"),
        ("{folder}/broken.npz", "broken.npz"),
        ("--session T", "needs a file"),
        ("{npz} --subjects 9", "subject"),
        ("{npz} --subjects 1", "two subjects"),
        ("{npz} --preset p300", "erp"),
        ("{npz} --band low high", "neither a number"),
        ("{npz} --band 30 8", "band"),
        ("{npz} --methods forest", "Unknown step"),
        ("{npz} --methods tslr(C=0)", "Every method failed"),
        ("{npz} --protocol loso", "cross-subject"),
        ("{npz} --repeats many", "--repeats"),
        ("{npz} --n-jobs 0", "n_jobs"),
        ("{npz} --out {npz}", "Cannot write"),
        ("{npz} --test-events 1", "needs --test-on"),
        ("{npz} --colour", "unrecognized"),
    ],
)
def test_bad_input_gets_a_message_and_no_traceback(run, npz, tmp_path, arguments, message):
    (tmp_path / "empty").mkdir()
    (tmp_path / "broken.npz").write_bytes(npz.read_bytes()[:999])
    code, out, error = run(
        "compare", *(a.format(npz=npz, folder=tmp_path) for a in arguments.split())
    )
    assert (code, out) == (2, "")
    assert message in error


def test_the_command_and_the_report_say_what_was_read(run, tmp_path):
    for seed, name in enumerate(["ann/1", "ann/2", "bo/1", "lab/cy"]):
        X, y = toy_signals(n_domains=1, n_times=256, seed=seed)
        (tmp_path / name).parent.mkdir(exist_ok=True)
        names = X.ch_names[: 4 if name == "bo/1" else 5]
        np.savez(tmp_path / name, X=X.data[:, : len(names)], y=y, sfreq=128, ch_names=names)
    flags = "--subjects ann bo --band 8 30 --window 0.5 1.5 --resample 64 --events 0=left 1=right"
    flags += " --pattern {subject}/*.npz --test-pattern none --methods mdm"
    _, out, _ = run(
        "compare",
        tmp_path,
        *flags.split(),
        "--test-on",
        tmp_path / "lab",
        "--out",
        tmp_path / "out",
    )
    page = re.sub("<[^>]*>", " ", (tmp_path / "out" / "report.html").read_text("utf-8"))
    for text in (" ".join(out.split()), " ".join(page.split())):
        for fact in [
            "Files 3: ann/1.npz, ann/2.npz, bo/1.npz Subjects 2: ann, bo",
            "in 1 case, such as subject ann: ann/1.npz, ann/2.npz",
            "Rate 64 Hz, from 128 Hz Channels 4: C3, C4, Cz, FC3 Left out 1: FC4",
            "FC4 (is not in every file)",
            "Band 8-30 Hz Window 0.5 to 1.5 s Trials 72 (left: 36, right: 36)",
            "subject ann bo left 24 12 right 24 12",
            "Files 1: cy.npz",
        ]:
            assert fact in text


def test_what_cannot_fit_is_refused_under_a_memory_cap(npz):
    script = f"""
import resource, spdsk.cli, psutil, torch
cap = psutil.Process().memory_info().vms + 2 * 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for flags in (
    "--repeats 100000000",
    "--repeats 200000 --methods mdm",
    "--protocol subject-holdout --n-splits 10000000",
    "--repeats 99 --n-jobs 5000",
    "--repeats 999 --methods mdm ra+token-transformer(width=65536)",
):
    print(spdsk.cli.main(["compare", {str(npz)!r}, *flags.split()]))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["2"] * 5
    options = ["repeats", "repeats", "n_splits", "n_jobs", "width"]
    for option, error in zip(options, done.stderr.splitlines(), strict=True):
        assert re.search(f"{option}=.* needs about .* GB", error)


def test_ctrl_c_ends_the_command_cleanly(npz, tmp_path):
    flags = ["--repeats", "100", "--n-jobs", "2", "--methods", "ra+tslr-auto"]
    command = [sys.executable, "-m", "spdsk", "compare", npz, "--out", tmp_path / "out", *flags]
    process = subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True,
        # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while process.poll() is None and len(list(tmp_path.glob("out/folds/*.json"))) < 20:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)  # as a terminal does: the workers get it too
    error = process.communicate()[1]
    assert process.returncode == 130
    assert "interrupted. The same command resumes." in error
    assert "Traceback" not in error
