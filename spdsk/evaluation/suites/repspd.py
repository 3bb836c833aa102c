"""Figure 3 of RepSPD's paper: its baselines for motor imagery, and those for seizures."""

from spdsk.evaluation.suites.suite import (
    COMPACT_SIZES,
    NOT_IMPLEMENTED,
    Suite,
    Table,
    by_name,
    figures,
)

_IN_THE_TEXT = ("repspd", "graph-cspnet", "coratt", "matt")

SUITE = Suite(
    "Jia et al., RepSPD: Enhancing SPD Manifold Representation in EEGs via Dynamic Graphs",
    {"preset": "repspd", "protocol": "within-session", "metric": "accuracy"},
    by_name(*_IN_THE_TEXT, "tensor-cspnet", "fbcnet", "spdnet", "biot"),
    {"DCRNN": NOT_IMPLEMENTED, "CNN-LSTM": NOT_IMPLEMENTED},
    remarks=(
        'Of its protocol the paper says only "5-fold runs", which we take as five folds within '
        "each session. It runs BIOT, DCRNN and CNN-LSTM on seizures alone.",
        COMPACT_SIZES.format("repspd"),
    ),
    tables={
        "BNCI2014-001": Table(
            "the text on Figure 3(b)",
            figures(_IN_THE_TEXT, "81.05 78.82 75.56 74.71"),
            "The other methods are only drawn as bars. We take four classes, as the main text "
            "does; its appendix speaks of two.",
        )
    },
)
