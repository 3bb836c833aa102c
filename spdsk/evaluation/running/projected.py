"""Stand-ins for steps whose work was done once, before the folds."""

from typing import Any, ClassVar

import numpy as np

from spdsk.base.inputs.validation import Kind
from spdsk.base.transformer import Transformer
from spdsk.classifiers import ridge, tangent
from spdsk.trials.container import Trials


class Done(Transformer):
    """Hands `Trials` on to another library's step, as the step that it replaces did."""

    _input_kind = "any"
    _keeps_channels = True

    def _fit(self, trials: Trials, y: Any) -> None:
        pass

    def _transform(self, trials: Trials) -> np.ndarray:
        return trials.data


class _Projected:
    """Makes a `TangentModel` take the tangent vectors themselves."""

    _input_kind: ClassVar[Kind] = "any"

    def _vectors(self, trials: Trials) -> np.ndarray:
        return trials.data

    _fit_vectors = _vectors

    def _vector_shape(self, trials: Trials) -> tuple[int, int]:
        return len(trials), trials.shape[1]


# Named as the originals, which is what their errors and warnings say.
class TSLR(_Projected, tangent.TSLR):
    pass


class TSALDA(_Projected, tangent.TSALDA):
    pass


class TSRidge(_Projected, ridge.TSRidge):
    pass


ON_VECTORS = {tangent.TSLR: TSLR, tangent.TSALDA: TSALDA, ridge.TSRidge: TSRidge}
