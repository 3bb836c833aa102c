"""Layers that map SPD matrices, of shape (..., d, d), to SPD matrices or their logarithms."""

import torch
from torch import Tensor, nn

from spdsk.nn.functional import congruence, expm, logm, rectify


def orthonormalize(weight: Tensor) -> Tensor:
    """The Q of a QR decomposition with a positive diagonal; by rows if ``weight`` is wide."""
    if weight.shape[-2] < weight.shape[-1]:
        return orthonormalize(weight.mT).mT
    Q, R = torch.linalg.qr(weight)
    return torch.where(R.diagonal(dim1=-2, dim2=-1)[..., None, :] < 0, -Q, Q)


class Congruence(nn.Module):
    """The congruence layer ``Wᵀ X W + εI``, a bilinear map (BiMap) if W is orthonormal.

    It is the linear layer of networks on covariance matrices. Use it to learn spatial filters W, or
    to change the size of the matrices.

    Parameters
    ----------
    in_size, out_size : int
        The sizes of the input and output matrices. A layer that grows gives singular matrices
        unless ``epsilon`` is positive.
    stiefel : bool
        Have `StiefelAdam` keep the columns of W orthonormal, or its rows if the layer grows. Other
        optimisers do not. W starts as a random orthonormal matrix either way.
    epsilon : float
        ε, which is added to the diagonal of the output.
    n_bands : int, optional
        Learn one W for each band, for input of shape (..., n_bands, in_size, in_size).

    Attributes
    ----------
    weight : torch.nn.Parameter of shape ([n_bands,] in_size, out_size)
        W.

    See Also
    --------
    spdsk.nn.congruence : The function, for a given W.
    ReEig : The usual next layer.
    StiefelAdam : Trains it.

    References
    ----------
    Huang and Van Gool (2017). *A Riemannian network for SPD matrix learning*. AAAI Conference on
    Artificial Intelligence. https://doi.org/10.1609/aaai.v31i1.10866

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import Congruence
    >>> Congruence(4, 2, stiefel=True)(torch.eye(4).expand(5, 4, 4)).shape
    torch.Size([5, 2, 2])
    """

    def __init__(
        self,
        in_size: int,
        out_size: int,
        *,
        stiefel: bool = False,
        epsilon: float = 0.0,
        n_bands: int | None = None,
    ) -> None:
        super().__init__()
        self.stiefel = stiefel
        self.epsilon = epsilon
        bands = () if n_bands is None else (n_bands,)
        start = orthonormalize(torch.randn(*bands, in_size, out_size))
        self.weight = nn.Parameter(start.contiguous())

    def forward(self, X: Tensor) -> Tensor:
        """Apply the filters.

        Parameters
        ----------
        X : tensor of shape (..., in_size, in_size)
            Symmetric matrices.

        Returns
        -------
        tensor of shape (..., out_size, out_size)
            ``Wᵀ X W + εI``.
        """
        X = congruence(X, self.weight)
        if self.epsilon:
            X = X + self.epsilon * torch.eye(X.shape[-1], dtype=X.dtype, device=X.device)
        return X

    def extra_repr(self) -> str:
        """Describe the layer when it is printed.

        Returns
        -------
        str
            The shape of W, and the settings.
        """
        return f"{tuple(self.weight.shape)}, stiefel={self.stiefel}, epsilon={self.epsilon}"


class ReEig(nn.Module):
    """Eigenvalue rectification (ReEig): raise the eigenvalues below ``floor`` to it.

    It is the nonlinearity of networks on covariance matrices, as ReLU is on vectors. Put it between
    `Congruence` layers.

    Parameters
    ----------
    floor : float
        The lowest eigenvalue of the output.

    See Also
    --------
    rectify : The same as a function.
    LogEig : Can rectify too, at no extra cost.

    References
    ----------
    Huang and Van Gool (2017). *A Riemannian network for SPD matrix learning*. AAAI Conference on
    Artificial Intelligence. https://doi.org/10.1609/aaai.v31i1.10866

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import ReEig
    >>> ReEig(0.5)(torch.zeros(2, 2)).diag()
    tensor([0.5000, 0.5000])
    """

    def __init__(self, floor: float = 1e-4) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, X: Tensor) -> Tensor:
        """Rectify the eigenvalues.

        Parameters
        ----------
        X : tensor of shape (..., d, d)
            Symmetric matrices.

        Returns
        -------
        tensor of shape (..., d, d)
            Matrices with no eigenvalue below ``floor``.
        """
        return rectify(X, self.floor)


class LogEig(nn.Module):
    """The logarithm of the eigenvalues (LogEig), which is the matrix logarithm as a layer.

    Put it after the last matrix layer, so that ordinary layers can follow.

    Parameters
    ----------
    floor : float, optional
        Eigenvalues below this are raised to it first. That is `ReEig` and then LogEig, in one
        decomposition.

    See Also
    --------
    spdsk.nn.logm : The same as a function.
    spdsk.nn.vectorize : Turns the output into vectors.

    References
    ----------
    Huang and Van Gool (2017). *A Riemannian network for SPD matrix learning*. AAAI Conference on
    Artificial Intelligence. https://doi.org/10.1609/aaai.v31i1.10866

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import LogEig
    >>> LogEig()(torch.eye(2)).diag()
    tensor([0., 0.])
    """

    def __init__(self, floor: float | None = None) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, X: Tensor) -> Tensor:
        """Take the logarithms.

        Parameters
        ----------
        X : tensor of shape (..., d, d)
            Symmetric positive definite matrices.

        Returns
        -------
        tensor of shape (..., d, d)
            Their symmetric logarithms.
        """
        return logm(X, self.floor)


class LogEuclideanMerge(nn.Module):
    """The log-Euclidean mean of two matrices, ``exp((log A + log B) / 2)``.

    Use it to join two branches of a network, such as a skip connection, into one positive definite
    matrix.

    Parameters
    ----------
    floor : float or None
        Eigenvalues of A and B below this are raised to it first.

    See Also
    --------
    DeepCongruence : A U-Net that merges in this way.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import LogEuclideanMerge
    >>> LogEuclideanMerge()(torch.eye(2), 4 * torch.eye(2)).diag()
    tensor([2., 2.])
    """

    def __init__(self, floor: float | None = 1e-5) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, A: Tensor, B: Tensor) -> Tensor:
        """Merge each pair.

        Parameters
        ----------
        A, B : tensors of shape (..., d, d)
            Symmetric positive definite matrices.

        Returns
        -------
        tensor of shape (..., d, d)
            The log-Euclidean midpoints.
        """
        return expm((logm(A, self.floor) + logm(B, self.floor)) / 2)
