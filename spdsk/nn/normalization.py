"""Batch normalisation of SPD matrices, domain by domain, and the head built on it."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from spdsk.base.inputs.validation import check_number, check_option
from spdsk.geometry.means import frechet_mean
from spdsk.nn.functional import congruence, eigvalsh, expm, logm, vectorize
from spdsk.nn.losses import group_means
from spdsk.nn.spectral import is_traced

LOG_FLOOR = 1e-5
"""Eigenvalues are raised to this before a logarithm. Matrices should be of order one."""
_TRACED_KARCHER_STEPS = 8


def _centred_logs(X: Tensor, whiteners: Tensor) -> Tensor:
    return logm(congruence(X, whiteners), LOG_FLOOR)


def _whiteners(log_means: Tensor, domains: Tensor) -> Tensor:
    """One for each trial, or one for all, which is faster."""
    whiteners = expm(log_means / -2)
    return whiteners[0] if len(whiteners) == 1 else whiteners.index_select(0, domains)


def _spread(logs: Tensor) -> Tensor:
    """Squared distance from the identity, per coordinate of the matrix."""
    return logs.square().mean(dim=(-2, -1), keepdim=True)


def _definite(X: Tensor) -> Tensor:
    """In float64, with a ridge on any matrix that an artefact made singular in its own type."""
    noise = torch.finfo(X.dtype).eps * X.diagonal(0, -2, -1).sum(dim=-1).double()
    X = X.double()
    lowest = eigvalsh(X)[..., 0]
    ridge = torch.where(lowest < noise, 100 * noise - lowest, 0)
    return X.lerp(X.mT, 0.5) + ridge[..., None, None] * torch.eye(X.shape[-1], device=X.device)


def _karcher_steps(X: Tensor, log_means: Tensor, mean: Callable[[Tensor], Tensor]) -> Tensor:
    """A fixed number of steps toward the Riemannian ``mean`` of each trial's domain."""
    whiteners = expm(log_means / -2)
    # The Hessian lies between 1 and this curvature, which gives the best fixed step length.
    spectra = eigvalsh(_centred_logs(X, whiteners))[..., None]
    half_range = (spectra[..., -1:, :] - spectra[..., :1, :]) / 2 + 1e-6
    length = 2 / (1 + mean(half_range / half_range.tanh()))
    for _ in range(_TRACED_KARCHER_STEPS):
        whiteners = whiteners @ expm(length * mean(_centred_logs(X, whiteners)) / -2)
    return -logm(whiteners @ whiteners.mT)


class DomainBatchNorm(nn.Module):
    """Batch normalisation of positive definite matrices, for each domain by itself.

    It does the work of an alignment inside a network. Use it when trials come from several subjects
    or sessions (domains). It centres each domain's matrices on the identity, and gives all domains
    one spread around it, the dispersion.

    In training, each domain's running mean and dispersion move toward the batch's, and normalise
    it. In eval mode a domain seen in training uses its stored statistics. Any other id, such as
    ``n_domains``, uses those of its own trials in the batch.

    Parameters
    ----------
    size : int
        The size d of the matrices.
    n_domains : int
        The number of training domains. Their ids run from 0 to ``n_domains - 1``.
    n_bands : int, optional
        Keep statistics for each band, for input of shape (batch, n_bands, d, d).
    momentum : float
        The batch's share of the running statistics. At 1 they are the batch's own.
    metric : {"riemann", "logeuclid"}
        The kind of mean to centre by.
    rescale : bool
        Equalise the dispersions, to a learned value that the domains share.

    See Also
    --------
    TangentHead : A classifier on matrices centred in this way.
    TSMNet : The network that it was made for.
    spdsk.RiemannianAlignment : Centres each domain before a model.

    Notes
    -----
    A matrix C of a domain with mean G and dispersion s becomes ``(G^(-1/2) C G^(-1/2))^(t / s)``,
    where t is the shared dispersion. Eigenvalues are raised to 1e-5 before a logarithm, so the
    matrices should be of order one. In an exported or compiled module, a new domain's Riemannian
    mean takes a fixed eight steps.

    References
    ----------
    Kobler, Hirayama, Zhao and Kawanabe (2022). *SPD domain-specific batch normalization to crack
    interpretable unsupervised domain adaptation in EEG*. Advances in Neural Information Processing
    Systems. https://arxiv.org/abs/2206.01323

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import DomainBatchNorm
    >>> X = torch.eye(2) * torch.tensor([1.0, 4.0, 100.0, 400.0])[:, None, None]
    >>> DomainBatchNorm(2, rescale=False).eval()(X, torch.tensor([1, 1, 2, 2]))[:, 0, 0]
    tensor([0.5000, 2.0000, 0.5000, 2.0000])
    """

    log_means: Tensor
    spreads: Tensor
    seen: Tensor

    def __init__(
        self,
        size: int,
        n_domains: int = 1,
        *,
        n_bands: int | None = None,
        momentum: float = 0.1,
        metric: str = "riemann",
        rescale: bool = True,
    ) -> None:
        super().__init__()
        check_number("momentum", momentum, 0, 1, above=True)
        check_option("metric", metric, ("riemann", "logeuclid"))
        self.n_domains, self.momentum, self.metric = n_domains, momentum, metric
        bands = () if n_bands is None else (n_bands,)
        self.register_buffer("log_means", torch.zeros(n_domains, *bands, size, size))
        self.register_buffer("spreads", torch.ones(n_domains, *bands, 1, 1))
        self.register_buffer("seen", torch.zeros_like(self.spreads, dtype=torch.bool))
        self.log_dispersion = nn.Parameter(torch.zeros(*bands, 1, 1)) if rescale else None

    def forward(self, X: Tensor, domains: Tensor | None = None) -> Tensor:
        """Normalise each domain.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        domains : integer tensor of shape (batch,), optional
            The domain of each trial. By default all are from domain 0.

        Returns
        -------
        tensor of shape (batch, [n_bands,] d, d)
            The normalised matrices.
        """
        return expm(self.logarithms(X, domains))

    def logarithms(
        self, X: Tensor, domains: Tensor | None = None, logs: Tensor | None = None
    ) -> Tensor:
        """The logarithms of what ``forward`` gives, which are cheaper to compute.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        domains : integer tensor of shape (batch,), optional
            The domain of each trial. By default all are from domain 0.
        logs : tensor of shape (batch, [n_bands,] d, d), optional
            The logarithms of ``X``, if they are at hand. This only saves time.

        Returns
        -------
        tensor of shape (batch, [n_bands,] d, d)
            The logarithms of the normalised matrices.
        """
        if domains is None:
            domains = torch.zeros(X.shape[0], dtype=torch.long, device=X.device)
        if self.training:
            return self._track(X, domains, logs)
        if is_traced():
            return self._without_branches(X, domains)
        result = torch.empty_like(X)
        for domain in domains.unique().tolist():
            rows = domains == domain
            if 0 <= domain < self.n_domains and self.seen[domain].all():
                centred = _centred_logs(X[rows], expm(self.log_means[domain] / -2))
                spread = self.spreads[domain]
            else:
                _, centred, spread = self._measure(X[rows])
            result[rows] = self._rescale(centred, spread)
        return result

    @torch.no_grad()
    def calibrate(self, X: Tensor, domain: int = 0) -> Tensor:
        """Store the exact statistics of a domain, in place of the running ones.

        Parameters
        ----------
        X : tensor of shape (n_trials, [n_bands,] d, d)
            All the matrices of that domain.
        domain : int
            Its id, below ``n_domains``.

        Returns
        -------
        tensor of shape (n_trials, [n_bands,] d, d)
            The logarithms of the normalised matrices.
        """
        self.log_means[domain], centred, self.spreads[domain] = self._measure(X)
        self.seen[domain] = True
        return self._rescale(centred, self.spreads[domain])

    def _measure(self, X: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        log_mean = logm(X, LOG_FLOOR).mean(dim=0)
        if self.metric == "riemann" and log_mean.isfinite().all():
            mean = frechet_mean(_definite(X).numpy(force=True), "riemann")
            log_mean = logm(torch.from_numpy(mean)).to(X)
        centred = _centred_logs(X, expm(log_mean / -2))
        return log_mean, centred, _spread(centred).mean(dim=0)

    def _without_branches(self, X: Tensor, domains: Tensor) -> Tensor:
        """Eval mode as one fixed graph: every trial gets a copy of its domain's statistics."""
        mates = (domains[:, None] == domains).to(X.dtype)
        mates = mates / mates.sum(dim=1, keepdim=True)

        def mean(values: Tensor) -> Tensor:
            return (mates @ values.flatten(1)).view_as(values)

        log_means = mean(logm(X, LOG_FLOOR))
        if self.metric == "riemann":
            log_means = _karcher_steps(X, log_means, mean)
        index = domains.clamp(0, self.n_domains - 1)
        stored = self.seen[index] & (index == domains).view(-1, *[1] * (X.ndim - 1))
        centred = _centred_logs(X, expm(torch.where(stored, self.log_means[index], log_means) / -2))
        spreads = torch.where(stored, self.spreads[index], mean(_spread(centred)))
        return self._rescale(centred, spreads)

    def _track(self, X: Tensor, domains: Tensor, logs: Tensor | None) -> Tensor:
        points = X
        if self.metric == "logeuclid":
            points = logm(X, LOG_FLOOR) if logs is None else logs
        means, counts = group_means(points, domains, self.n_domains)
        present = (counts > 0).view(-1, *[1] * (X.ndim - 1))
        share = torch.where(self.seen, self.momentum, 1.0).to(X.dtype) * present
        if self.metric == "logeuclid":
            log_means = self.log_means + share * (means - self.log_means)
        else:  # a Karcher step of that length, from the running mean or else the batch's
            first = logm(means.detach(), LOG_FLOOR)
            start = torch.where(present & ~self.seen, first, self.log_means)
            slopes = _centred_logs(X, _whiteners(start, domains))
            step = share * group_means(slopes, domains, self.n_domains)[0]
            log_means = logm(congruence(expm(step), expm(start / 2)), LOG_FLOOR)
        centred = _centred_logs(X, _whiteners(log_means, domains))
        self.log_means, self.seen = log_means.detach(), self.seen | present
        if self.log_dispersion is None:
            return centred
        spreads = group_means(_spread(centred), domains, self.n_domains)[0]
        spreads = self.spreads + share * (spreads - self.spreads)
        self.spreads = spreads.detach()
        return self._rescale(centred, spreads.index_select(0, domains))

    def _rescale(self, centred: Tensor, spread: Tensor) -> Tensor:
        if self.log_dispersion is None:
            return centred
        # 0.1 per coordinate is about the spread of aligned EEG, so that this starts near a no-op.
        return centred * (0.1 * self.log_dispersion.exp() * (spread + 1e-8).rsqrt())


class TangentHead(nn.Module):
    """Logistic regression in the tangent space at each domain's log-Euclidean mean.

    Use it as the last layer of a network that gives positive definite matrices. It centres those of
    each subject or session (domain), takes their logarithms and applies a linear layer, which
    starts at zero. The means are tracked, stored and measured as in `DomainBatchNorm`.

    Parameters
    ----------
    size : int
        The size d of the matrices.
    n_classes : int
        The number of classes.
    n_domains : int
        The number of training domains. Their ids run from 0 to ``n_domains - 1``.
    n_bands : int, optional
        The number of bands, for input of shape (batch, n_bands, d, d).
    momentum : float
        The batch's share of the running means. At 1, training centres each domain by its mean in
        the batch alone.

    See Also
    --------
    DomainBatchNorm : The centring alone.
    spdsk.DLDCTClassifier : A network that ends in it.

    References
    ----------
    Manivannan and Lakshminarayan (2025). *Geometry-aware deep congruence networks for manifold
    learning in cross-subject motor imagery*. arXiv. https://arxiv.org/abs/2511.18940

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import TangentHead
    >>> TangentHead(3, n_classes=2)(torch.eye(3).expand(8, 3, 3)).shape
    torch.Size([8, 2])
    """

    def __init__(
        self,
        size: int,
        n_classes: int,
        n_domains: int = 1,
        *,
        n_bands: int | None = None,
        momentum: float = 1.0,
    ) -> None:
        super().__init__()
        self.norm = DomainBatchNorm(
            size, n_domains, n_bands=n_bands, momentum=momentum, metric="logeuclid", rescale=False
        )
        self.linear = zero_linear((n_bands or 1) * size * (size + 1) // 2, n_classes)

    def forward(
        self, X: Tensor, domains: Tensor | None = None, logs: Tensor | None = None
    ) -> Tensor:
        """Classify matrices.

        Parameters
        ----------
        X : tensor of shape (batch, [n_bands,] d, d)
            Symmetric positive definite matrices.
        domains : integer tensor of shape (batch,), optional
            The domain of each trial. By default all are from domain 0.
        logs : tensor of shape (batch, [n_bands,] d, d), optional
            The logarithms of ``X``, if they are at hand. This only saves time.

        Returns
        -------
        tensor of shape (batch, n_classes)
            The logits: scores whose softmax is the probabilities.
        """
        vectors = vectorize(self.norm.logarithms(X, domains, logs))
        return self.linear(vectors.flatten(1))


def zero_linear(n_features: int, n_classes: int) -> nn.Linear:
    """A last layer that starts at zero: random weights would outlast a short training."""
    layer = nn.Linear(n_features, n_classes)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
