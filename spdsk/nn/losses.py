"""Fisher scatters, and the group means behind them."""

import torch
from torch import Tensor
from torch.nn.functional import mse_loss

from spdsk.nn.spectral import full_precision


def weighted_mean(values: Tensor, weights: Tensor | None) -> Tensor:
    """A batch's estimate of a weighted mean, for weights that average one over all batches."""
    return (values if weights is None else values * weights).mean()


def group_means(
    Z: Tensor, groups: Tensor, n_groups: int, weights: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The mean of each group's rows (zero if it has none), and their number or total weight."""
    members = (groups == torch.arange(n_groups, device=Z.device)[:, None]).to(Z.dtype)
    if weights is not None:
        members = members * weights
    counts = members.sum(dim=1)
    with full_precision(Z):
        means = (members / counts.clamp(min=1e-30)[:, None]) @ Z.reshape(Z.shape[0], -1)
    return means.view(n_groups, *Z.shape[1:]), counts


def fisher_scatters(
    Z: Tensor, groups: Tensor, n_groups: int, weights: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """The scatter within groups and between them, as in Fisher's discriminant.

    Use them in a loss that tightens each class and moves the classes apart, or that makes subjects
    alike.

    Parameters
    ----------
    Z : tensor of shape (n, ...)
        Vectors, or matrix logarithms.
    groups : integer tensor of shape (n,)
        The class or domain of each row, from 0. A group may be absent.
    n_groups : int
        The number of groups.
    weights : tensor of shape (n,), optional
        How much each row counts. They should be one on average.

    Returns
    -------
    within : scalar tensor
        The mean squared distance from a row to its group's mean.
    between : scalar tensor
        The mean over the rows of the squared distance from their group's mean to the overall mean.

    See Also
    --------
    spdsk.DLDCT : Is trained on these scatters.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import fisher_scatters
    >>> fisher_scatters(torch.tensor([[0.0], [2.0], [4.0], [6.0]]), torch.tensor([0, 0, 1, 1]), 2)
    (tensor(1.), tensor(4.))
    """
    means, counts = group_means(Z, groups, n_groups, weights)
    # Both scatters are stationary in the overall mean, so it needs no gradient.
    mean = overall_mean(Z.detach(), weights)
    between = (counts * (means - mean).reshape(n_groups, -1).square().sum(dim=1)).sum() / len(Z)
    return mean_squared_distance(Z, mean.expand_as(Z), weights) - between, between


def overall_mean(Z: Tensor, weights: Tensor | None) -> Tensor:
    """The weighted mean of the rows."""
    if weights is None:
        return Z.mean(dim=0)
    return group_means(Z, torch.zeros_like(weights), 1, weights)[0][0]


def mean_squared_distance(A: Tensor, B: Tensor, weights: Tensor | None = None) -> Tensor:
    """The mean over the first axis of the squared Frobenius distances."""
    if weights is None:
        return mse_loss(A, B, reduction="sum") / len(A)
    return weighted_mean((A - B).square().reshape(len(A), -1).sum(dim=1), weights)


def diagonal_scatters(
    Z: Tensor, groups: Tensor, n_groups: int, weights: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """`fisher_scatters` of matrices: the off-diagonal part of within, the diagonal of between."""
    on_within, on_between = fisher_scatters(Z.diagonal(0, -2, -1), groups, n_groups, weights)
    return fisher_scatters(Z, groups, n_groups, weights)[0] - on_within, on_between
