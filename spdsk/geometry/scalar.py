"""The scalar functions that can be applied to a matrix's eigenvalues."""

from typing import NamedTuple

import numpy as np

IDENTITY, LOGARITHM, EXPONENTIAL, POWER = range(4)

# Closer than this, a difference quotient loses more to cancellation than the mean
# of the two slopes loses to curvature: the cube root of float64's epsilon.
TIE = 6e-6


class Function(NamedTuple):
    """``f(max(λ, floor))``, where ``kind`` names f. ReEig is ``IDENTITY`` with a floor."""

    kind: int
    exponent: float = 1.0
    floor: float = -np.inf

    def values(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Apply the function, in float64. Outside its domain the result is not finite."""
        x = np.maximum(eigenvalues.astype(np.float64), self.floor)
        with np.errstate(all="ignore"):
            if self.kind == LOGARITHM:
                return np.log(x)
            if self.kind == EXPONENTIAL:
                return np.exp(x)
            return x**self.exponent if self.kind == POWER else x

    def slopes(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The derivative, in float64."""
        x = eigenvalues.astype(np.float64)
        with np.errstate(all="ignore"):
            if self.kind == LOGARITHM:
                slope = 1 / x
            elif self.kind == EXPONENTIAL:
                slope = np.exp(x)
            else:
                slope = self.exponent * x ** (self.exponent - 1)
        return np.where(x < self.floor, 0.0, slope)

    def tie_reach(self, eigenvalues: np.ndarray) -> np.ndarray:
        """How near another eigenvalue must be to count as equal."""
        return TIE * (np.ones_like(eigenvalues) if self.kind == EXPONENTIAL else abs(eigenvalues))

    def divided_differences(self, eigenvalues: np.ndarray) -> np.ndarray:
        """The Daleckii-Krein matrix. Ties are judged pair by pair, never across the batch."""
        x = eigenvalues.astype(np.float64)
        a, b = x[..., :, None], x[..., None, :]
        values, slopes = self.values(x), self.slopes(x)
        with np.errstate(all="ignore"):
            quotient = (values[..., :, None] - values[..., None, :]) / (a - b)
        tied = abs(a - b) <= self.tie_reach(a)
        return np.where(tied, (slopes[..., :, None] + slopes[..., None, :]) / 2, quotient)


LOG = Function(LOGARITHM)
EXP = Function(EXPONENTIAL)
SQRT = Function(POWER, 0.5, floor=0.0)
INVSQRT = Function(POWER, -0.5)
