"""The bases for your own method. Every estimator of spdsk is built on them too."""

from spdsk.base.aligner import Aligner
from spdsk.base.contract.suite import check_estimator
from spdsk.base.predictors import Classifier, Regressor
from spdsk.base.tags import Tags
from spdsk.base.transformer import Transformer

__all__ = ["Aligner", "Classifier", "Regressor", "Tags", "Transformer", "check_estimator"]
