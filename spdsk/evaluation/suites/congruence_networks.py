"""Tables 1 and 2 of the congruence networks' paper."""

from typing import Any

from spdsk.evaluation.suites.suite import COMPACT_SIZES, Suite, Table, by_name, figures

# The columns of Table 2, then those of Table 1 that have a learned aligner, row by row.
_METHODS = (
    *("ra+mdm", "ra+tslr", "ra+tsa-lda", "csp-lda"),
    *("ra+dct-e2e", "ra+dldct-e2e", "ra+ddct-unet-e2e"),
    *(
        f"ra+{aligner}+{classifier}"
        for classifier in ("mdm", "tslr", "tsa-lda")
        for aligner in ("dct", "dldct", "ddct-unet")
    ),
)
_OFNER_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2"
_OFNER_CLASSES = (
    "right_elbow_flexion", "right_elbow_extension", "right_supination", "right_pronation",
    "right_hand_close", "right_hand_open",
)  # fmt: skip


def _table(printed: str, remark: str, **settings: Any) -> Table:
    spread = "± is the standard deviation over subjects."
    return Table("Tables 1 and 2", figures(_METHODS, printed), f"{spread} {remark}", settings)


SUITE = Suite(
    "Manivannan and Lakshminarayan, Geometry-Aware Deep Congruence Networks for Manifold Learning "
    "in Cross-Subject Motor Imagery",
    {
        "preset": "congruence-networks",
        "protocol": "cross-subject",
        "metric": "accuracy",
        "random_state": 50,
    },
    by_name(*_METHODS),
    remarks=(
        "The paper prints no band, so 8-30 Hz is our choice. It centres each subject, and ra "
        "centres each session.",
        COMPACT_SIZES.format("ra+dldct-e2e"),
    ),
    tables={
        "BNCI2014-001": _table(
            """52.43±16.61 52.89±15.36 53.51±16.21 40.82±15.16 52.82±14.95 56.06±18.03 55.40±17.75
            50.46±15.72 52.39±15.64 53.09±17.40
            53.01±17.73 52.93±14.48 54.48±16.00
            53.97±16.99 51.77±12.71 53.74±15.98""",
            "ra+tslr is from Table 2; Table 1 gives it 50.58.",
            sessions=("0train",),
        ),
        "BNCI2014-004": _table(
            """60.43±10.20 59.70±10.87 59.44±11.31 57.11±6.49 60.07±9.31 59.86±9.08 59.64±10.11
            58.89±7.35 60.43±9.62 58.43±10.11
            59.58±10.62 59.70±10.25 59.18±10.32
            59.55±11.23 59.11±10.65 59.21±11.21""",
            "ra+tslr is from Table 2; Table 1 gives it 59.62.",
            sessions=("0train", "1train", "2train"),
        ),
        "BNCI2014-002": _table(
            """53.64±4.67 54.21±4.69 53.71±4.14 50.21±4.69 54.64±3.54 54.50±3.03 55.36±3.46
            55.29±5.62 53.93±4.45 54.07±5.58
            53.86±4.75 54.07±4.56 54.64±4.38
            53.00±5.01 53.57±4.01 53.93±4.07""",
            "ra+tslr and ra+tsa-lda are from Table 2; Table 1 gives them 54.14 and 53.64. The "
            "authors use the five training runs, and we use all eight.",
        ),
        "BNCI2015-004": _table(
            """24.90±1.40 24.76±1.22 24.31±1.62 25.25±0.90 24.59±2.51 24.35±2.10 25.39±2.58
            23.46±2.61 25.04±1.32 25.55±1.81
            23.02±2.79 24.93±1.08 25.21±1.75
            24.12±1.59 24.97±1.43 24.64±2.08""",
            "The authors use four classes, so their chance is 25. The dataset has five, and not "
            "those that the paper names: we keep all, unless events chooses some.",
        ),
        "Ofner2017": _table(
            """18.20±2.52 17.85±2.64 17.50±2.00 17.07±1.08 18.15±2.27 18.61±2.22 17.94±2.56
            18.24±2.20 18.20±2.53 18.43±1.95
            18.96±2.40 17.85±2.59 18.00±2.51
            17.56±2.22 17.87±2.44 17.78±1.75""",
            "The paper gives no window for these trials, which end at 3 s.",
            sessions=("1imagination",),
            events=_OFNER_CLASSES,
            channels=tuple(_OFNER_CHANNELS.split()),
            window=(0.5, 3.0),
        ),
    },
)
