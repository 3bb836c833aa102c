"""Table 1 of the token transformer's paper."""

from spdsk.evaluation.suites.suite import COMPACT_SIZES, Suite, Table, by_name, figures

_METHODS = (
    "token-transformer",
    "token-transformer(embedding=bures)",
    "token-transformer(embedding=euclid)",
    *("spdtransnet", "matt", "tslr", "fgmdm", "mdm", "spdnet"),
)
_SPREAD = "± is a standard deviation, over five seeds per subject."

SUITE = Suite(
    "Chen, Kuo, Zhang, Chen and Zhang, A Unified SPD Token Transformer Framework for EEG "
    "Classification",
    {
        "preset": "token-transformer",
        "protocol": "last-session",
        "metric": "accuracy",
        "repeats": 5,
        "random_state": 42,
    },
    by_name(*_METHODS, "atcnet", "eegnet"),
    remarks=(
        "The paper's five seeds are 42, 123, 456, 789 and 1024, and ours follow on from the first. "
        "It scores ATCNet and EEGNet on one subject only, in Table 7.",
        COMPACT_SIZES.format("token-transformer"),
    ),
    tables={
        "BNCI2014-001": Table(
            "Table 1",
            figures(
                _METHODS,
                """95.37±10.69 63.97±17.63 54.15±15.94 38.14±12.81 74.68±14.33 64.85±15.18
                64.58±13.37 60.49±11.77 36.47±8.58""",
            ),
            _SPREAD,
        ),
        "MAMEM2": Table(
            "Table 1",
            figures(
                _METHODS,
                """99.07±1.48 81.70±15.54 50.48±14.00 94.42±10.78 65.78±24.84 28.61±7.69
                28.73±7.34 25.21±7.88 22.11±4.85""",
            ),
            f"{_SPREAD} The authors train on 70% of the trials and test on 15%; we take five "
            "folds. They use 8 of the 256 channels and do not say which: choose them by channels.",
            {"protocol": "within-session"},
            {"band": False, "window": (0.0, 3.0)},
        ),
    },
)
