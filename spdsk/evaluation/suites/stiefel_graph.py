"""Table IV of the Stiefel graph network's paper."""

from spdsk.evaluation.suites.suite import (
    COMPACT_SIZES,
    NOT_IMPLEMENTED,
    Suite,
    Table,
    by_name,
    figures,
)

# The paper's own network, and then the table's rows in their order.
_METHODS = (
    "stiefel-graph", "deep-convnet", "shallow-convnet", "eegnet", "G-CRAM", "tsa", "SSDA",
    "procrustes+mdm", "graph-cspnet", "tsmnet", "matt", "gdlnet",
)  # fmt: skip
_LEFT_OUT = {"G-CRAM": NOT_IMPLEMENTED, "SSDA": NOT_IMPLEMENTED}
_SPREAD = "The paper does not say what ± is."

SUITE = Suite(
    "Tibermacine, Russo and Napoli, Stiefel-SPD Manifold Graph Convolution for End-to-End EEG "
    "Learning",
    {"preset": "stiefel-graph", "protocol": "cross-subject", "metric": "accuracy"},
    by_name(*(name for name in _METHODS if name not in _LEFT_OUT)),
    _LEFT_OUT,
    remarks=(
        "The paper cuts each trial into epochs of 1 s and drops the loudest; here trials stay "
        "whole. procrustes+mdm is its RPA. That and tsa get no labels of a test subject, so they "
        "centre and rescale but do not rotate.",
        COMPACT_SIZES.format("stiefel-graph"),
    ),
    tables={
        "PhysionetMotorImagery": Table(
            "Table IV",
            figures(
                _METHODS,
                """83.2±3.5 69.3±5.4 64.6±8.2 72.2±4.5 79.1±6.8 64.2±2.7 82.0±7.2 63.2±3.5
                81.4±4.8 65.9±8.0 81.2±3.5 74.8±4.7""",
            ),
            f"{_SPREAD} It draws ten test subjects at random, ten times; we deal the subjects "
            "into ten folds, so that each is tested once.",
            {"events": ("left_hand", "right_hand"), "n_splits": 10},
            without_subjects=(88, 89, 92, 100),
        ),
        "BNCI2014-002": Table(
            "Table IV",
            figures(
                _METHODS,
                """81.5±2.3 68.5±5.8 62.8±4.5 65.7±4.9 73.2±7.4 76.5±2.9 71.3±7.9 72.5±3.2
                79.8±7.0 79.4±4.2 79.5±3.2 78.9±7.1""",
            ),
            _SPREAD,
            preprocessing={"window": (0.0, 4.0)},
        ),
    },
)
