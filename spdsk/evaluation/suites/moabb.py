"""The leaders of MOABB's benchmark, for each paradigm."""

from typing import Any

from spdsk.evaluation.suites.suite import Suite


def _suite(methods: dict[str, str], **others: Any) -> Suite:
    return Suite(
        "Chevallier et al., The largest EEG-based BCI reproducibility study for open science: the "
        "MOABB benchmark",
        {"protocol": "within-session", "metric": "accuracy", "random_state": 42},
        methods | {"auto": "auto"},
        two_class_metric="roc_auc",
        **others,
    )


_IMAGERY = _suite(
    {
        "TS+LR": "tslr",
        "ACM+TS+SVM": "time-delay(delays={2, 4}, lag={1, 4})+svm(kernel={rbf, linear})",
        "TS+EL": "elastic-net(l1_ratio={0.2, 0.3, 0.45, 0.65, 0.75})",
        "TS+SVM": "svm(C={0.5, 1, 1.5}, kernel={rbf, linear})",
        "FgMDM": "fgmdm",
        "MDM": "mdm",
        "CSP+LDA": "csp-lda",
    },
    preprocessing={"band": (8, 32)},
    left_out={
        "the other CSP pipelines": "behind the leaders",
        "the deep networks": "slow; add shallow-convnet, deep-convnet or eegnet by name",
    },
    remarks=(
        "These are its methods for motor imagery. The presets erp and ssvep choose others.",
        "ACM+TS+SVM searches 8 settings here and 600 in MOABB, and shrinks its covariances. "
        "CSP+LDA shrinks its LDA.",
    ),
)
_ERP = _suite(
    {
        "XDAWNCov+TS+SVM": "xdawn(estimator=scm)+svm(C={0.1, 1, 10}, kernel={rbf, linear})",
        "XDAWNCov+MDM": "xdawn+mdm",
        "ERPCov+MDM": "cov(form=erp)+mdm",
        "XDAWN+LDA": "xdawn-lda(shrinkage=False)",
    },
    preprocessing={"band": (1, 24)},
    left_out={"ERPCov(svd_n=4)+MDM": "behind the leaders"},
    remarks=("ERPCov+MDM shrinks its covariances, which MOABB does not.",),
)
_SSVEP = _suite(
    {"TS+LR": "tslr", "TS+SVM": "svm(kernel=linear)", "MDM": "mdm", "TRCA": "trca", "CCA": "cca"},
    left_out={"MsetCCA": "behind the leaders"},
    remarks=("TRCA and CCA are spdsk's own versions, and not MOABB's.",),
)

SUITES = {"motor-imagery": _IMAGERY, "erp": _ERP, "c-vep": _ERP, "ssvep": _SSVEP}
