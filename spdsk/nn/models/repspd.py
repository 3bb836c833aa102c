"""RepSPD (Jia et al., section 4): dynamic graphs attend to a sequence of covariances."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from spdsk.nn.dynamic_graph import GramLift, GraphEncoder, SegmentGRU, log_spectra, strongest_links
from spdsk.nn.functional import congruence, invsqrtm, logm, vectorize
from spdsk.nn.graph_name import HasGraph
from spdsk.nn.layers import Congruence, orthonormalize
from spdsk.nn.signals import gram, split_segments, start_as_filter_bank, temporal_convolution
from spdsk.nn.spectral import full_precision

FUSIONS = ("attention", "qr", "svd")
QUERIES = ("node", "edge", "node+edge", "node+signal")
_RECTIFICATION = 1e-5  # below ε, so that no eigenvalue sits on the kink
_INITIAL_BANDS = 8
_QUERY_RIDGE = 0.1
_FIRST_TEMPERATURE = 0.25
_PACE = 10  # Adam moves a weight by about its rate a step: too little for these in a short fit


def geotop_loss(graphs: Tensor, tangents: Tensor, temperature: float) -> Tensor:
    """Eq. 4: each trial's graph embedding should pick its own tangent embedding from the batch."""
    cosines = nn.functional.normalize(graphs, dim=1) @ nn.functional.normalize(tangents, dim=1).T
    return -(cosines / temperature).log_softmax(dim=1).diagonal().mean()


def _affinities(queries: Tensor, keys: Tensor) -> Tensor:
    """Eq. 1, for flat logarithms."""
    return 1 / (1 + (queries[:, :, None] - keys[:, None]).norm(dim=-1).log1p())


class _LearnedScores(nn.Module):
    """Eq. 1 between standardised logarithms, over a learned temperature.

    Queries and keys come from two different views, so the distance between their means dwarfs
    what one segment adds, and Eq. 1 gives all pairs one score. Each view therefore loses its
    own mean and scale first. ``offset`` is what all queries look for in common.
    """

    def __init__(self, rank: int) -> None:
        super().__init__()
        self.norm = nn.BatchNorm1d(2 * rank**2, affine=False)
        self.offset = nn.Parameter(torch.zeros(rank**2))
        self.cooling = nn.Parameter(torch.zeros(()))

    def forward(self, queries: Tensor, keys: Tensor) -> Tensor:
        both = torch.cat([queries, keys], dim=-1)
        queries, keys = self.norm(both.flatten(0, 1)).view_as(both).chunk(2, dim=-1)
        queries = queries + _PACE * self.offset
        queries, keys = (nn.functional.normalize(x, dim=-1) for x in (queries, keys))
        return _affinities(queries, keys) * (_PACE * self.cooling).exp() / _FIRST_TEMPERATURE


class GraphProjector(nn.Module):
    """Table 3's stand-in for attention: a segment's covariance on a basis from its own graph."""

    def __init__(self, size: int, rank: int, kind: str, orthonormal: bool) -> None:
        super().__init__()
        self.kind, self.query = kind, Congruence(size, rank, stiefel=orthonormal)

    def forward(self, graphs: Tensor, covariances: Tensor) -> tuple[Tensor, None]:
        """Tangent matrices (batch, segments, l, l), and no weights."""
        spanning = graphs @ self.query.weight + self.query.weight  # of full rank for any graph
        if self.kind == "qr":
            basis = orthonormalize(spanning)
        else:  # U Vᵀ of the SVD, by a route whose gradient survives equal singular values
            basis = spanning @ invsqrtm(spanning.mT @ spanning, _RECTIFICATION)
        return logm(congruence(covariances, basis), _RECTIFICATION), None


class _AcrossSegments(nn.Module):
    """Appendix C's GRU: it follows each instant of a segment on through the later segments."""

    def __init__(self, n_features: int, hidden: int) -> None:
        super().__init__()
        self.gru, self.output = SegmentGRU(n_features, hidden), nn.Linear(hidden, n_features, False)

    def forward(self, features: Tensor) -> Tensor:
        states = self.gru(features.permute(1, 2, 0, 3).flatten(2))
        outputs = (self.output.weight @ states).unflatten(2, (-1, features.shape[3]))
        return (outputs - outputs.mean(dim=-1, keepdim=True)).permute(2, 0, 1, 3)


class ManifoldCrossAttention(nn.Module):
    """BiMap queries, keys and values, and the logarithm of the values' weighted mean (Eqs. 1-3).

    With the log-Euclidean metric, the exponential of Eq. 3 and the LogEig after it cancel, so
    neither is computed. The values are rectified, which leaves nothing to rectify in their mean.
    """

    def __init__(
        self, size: int, rank: int, metric: str, temperature: float | str, orthonormal: bool
    ) -> None:
        super().__init__()
        self.metric, self.temperature = metric, temperature
        self.query, self.key, self.value = (
            Congruence(size, rank, stiefel=orthonormal) for _ in range(3)
        )
        if temperature == "learned" and metric != "euclid":
            self.scores = _LearnedScores(rank)

    def forward(self, graphs: Tensor, covariances: Tensor) -> tuple[Tensor, Tensor]:
        """Tangent matrices (batch, segments, l, l), and weights (batch, queries, keys)."""
        if hasattr(self, "scores"):
            # Few nodes leave eigenvalues at ε, whose rounding noise standardising would magnify.
            graphs = graphs + _QUERY_RIDGE * torch.eye(graphs.shape[-1], device=graphs.device)
        matrices = torch.stack([self.query(graphs), self.key(covariances), self.value(covariances)])
        euclidean = self.metric == "euclid"
        points = matrices if euclidean else logm(matrices, _RECTIFICATION)
        queries, keys, values = points.flatten(-2)
        if euclidean:
            scores = queries @ keys.mT / matrices.shape[-1]
        elif hasattr(self, "scores"):
            scores = self.scores(queries, keys)
        else:
            scores = _affinities(queries, keys) / float(self.temperature)
        weights = scores.softmax(dim=-1)
        means = (weights @ values).view_as(matrices[0])
        return logm(means, _RECTIFICATION) if euclidean else means, weights


class RepSPD(HasGraph):
    """RepSPD: representations of symmetric positive definite (SPD) matrices, guided by graphs.

    It is a torch module that classifies signals. Use it in your own training loop, with
    `StiefelAdam`. Each segment of a trial gives a covariance of filtered signals, and a graph that
    links channels with similar spectra. In an attention layer, the graphs (the queries) decide how
    the covariances (the keys and values) are averaged.

    Parameters
    ----------
    n_channels, n_classes : int
        The numbers of channels and of classes.
    n_segments : int
        The equal parts that a trial is cut into.
    frame, n_bins : int
        The samples in a frame of the spectra, and how many of its frequencies above 0 Hz are kept.
    n_neighbors : int
        In a segment's graph, each channel is linked to this many of the most similar ones, and they
        to it.
    hidden : int
        The number of features of a node, and in the GeoTop loss. An edge has a quarter as many.
    n_filters : int
        The number of spatial filters before the covariances.
    n_features, rank : int
        The size of the matrices, and of the queries, keys and values that are made from them.
    kernel_size, stride : int
        The length and the step of the temporal filters, in samples.
    initial_band : (low, high), optional
        Start the temporal filters as a filter bank over this band, in cycles per sample. By default
        they start at random.
    regularization : float
        Added to the diagonal of the matrices, to keep them positive definite.
    query : {"node", "edge", "node+edge", "node+signal"}
        What the queries are made from: the graph's nodes, its edges, both, or the nodes and the
        covariances.
    attention_metric : {"logeuclid", "euclid"}
        Whether attention compares and averages the logarithms, or the matrices themselves.
    temperature : float or "learned"
        What the log-Euclidean attention scores are divided by. "learned", the default of
        `spdsk.RepSPDClassifier`, also standardises the queries and the keys.
    fusion : {"attention", "qr", "svd"}
        How the graphs act on the covariances. "qr" and "svd" project each on a basis from its own
        graph, with no attention.
    signal_hidden : int, optional
        The size of a recurrent layer (a GRU) between the filters and the covariances.
    geotop_weight, geotop_temperature : float
        The weight and the softmax temperature of the GeoTop loss. It asks that a trial's graphs
        match its own averaged matrices better than those of the other trials in the batch.
    orthonormal : bool
        Have `StiefelAdam` keep the maps to queries, keys and values orthonormal.
    dropout : float
        The share of the last layer's inputs that is zeroed in training.

    See Also
    --------
    spdsk.RepSPDClassifier : Sizes and trains it for you.
    StiefelGraph : Uses a fixed graph of the scalp.

    References
    ----------
    Jia et al. (2026). *RepSPD: enhancing SPD manifold representation in EEGs via dynamic graphs*.
    arXiv. https://arxiv.org/abs/2602.22981

    Examples
    --------
    >>> import torch
    >>> from spdsk.nn import RepSPD
    >>> network = RepSPD(n_channels=3, n_classes=2, n_segments=4).eval()
    >>> signals = torch.arange(1536.0).sin().view(2, 3, 256)
    >>> network(signals)[0].shape, network.attention(signals).shape
    (torch.Size([2, 2]), torch.Size([2, 4, 4]))
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_segments: int = 4,
        *,
        frame: int = 64,
        n_bins: int = 32,
        n_neighbors: int = 3,
        hidden: int = 16,
        n_filters: int = 16,
        n_features: int = 16,
        rank: int = 12,
        kernel_size: int = 65,
        stride: int = 1,
        initial_band: Sequence[float] | None = None,
        regularization: float = 1e-4,
        query: str = "node",
        attention_metric: str = "logeuclid",
        temperature: float | str = 0.1,
        fusion: str = "attention",
        signal_hidden: int | None = None,
        geotop_weight: float = 0.3,
        geotop_temperature: float = 0.5,
        orthonormal: bool = True,
        dropout: float = 0.25,
    ) -> None:
        super().__init__()
        self.n_segments, self.frame, self.n_bins = n_segments, frame, n_bins
        self.n_neighbors, self.regularization, self.query = n_neighbors, regularization, query
        self.geotop_weight, self.geotop_temperature = geotop_weight, geotop_temperature
        self.encoder = _signal_encoder(
            n_channels, n_filters, n_features, kernel_size, stride, initial_band
        )
        self.graph_layer = GraphEncoder(n_channels, n_bins, hidden)
        self.lifts = nn.ModuleDict(
            {
                source: GramLift(size, n_features, regularization)
                for source, size in (("node", hidden), ("edge", self.graph_layer.edge_size))
                if source in query
            }
        )
        if signal_hidden:
            self.recurrence = _AcrossSegments(n_features, signal_hidden)
        self.cross_attention = (
            ManifoldCrossAttention(n_features, rank, attention_metric, temperature, orthonormal)
            if fusion == "attention"
            else GraphProjector(n_features, rank, fusion, orthonormal)
        )
        tangent_size = rank * (rank + 1) // 2
        self.graph_projection, self.tangent_projection = (
            nn.Sequential(nn.Linear(size, hidden), nn.ELU(), nn.Linear(hidden, hidden))
            for size in (hidden, tangent_size)
        )
        classifier = nn.Linear(n_segments * tangent_size, n_classes)
        nn.init.zeros_(classifier.weight)
        self.head = nn.Sequential(nn.Flatten(), nn.Dropout(dropout), classifier)

    def _attend(self, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Tangent matrices, attention weights and node embeddings."""
        features = split_segments(self.encoder(signals), self.n_segments)
        if hasattr(self, "recurrence"):
            features = self.recurrence(features)
        covariances = gram(features, features.shape[-1], self.regularization)
        spectra = log_spectra(split_segments(signals, self.n_segments), self.frame, self.n_bins)
        with full_precision(signals):
            nodes, edges, present = self.graph_layer(
                spectra, strongest_links(spectra, self.n_neighbors)
            )
            sources = {"node": (nodes,), "edge": (edges, present)}
            views = [lift(*sources[source]) for source, lift in self.lifts.items()]
            views += [covariances] if "signal" in self.query else []
            tangents, weights = self.cross_attention(torch.stack(views).mean(dim=0), covariances)
        return tangents, weights, nodes

    def forward(self, signals: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
        """Classify signals.

        Parameters
        ----------
        signals : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        logits : tensor of shape (batch, n_classes)
            Scores whose softmax is the probabilities.
        terms : dict of scalar tensors
            In training, the weighted ``geotop_loss`` if there is one, to add to your loss. Else
            empty.
        """
        tangents, _, nodes = self._attend(signals)
        vectors, terms = vectorize(tangents), {}
        if self.training and self.geotop_weight:
            terms["geotop_loss"] = self.geotop_weight * geotop_loss(
                self.graph_projection(nodes.mean(dim=(1, 2))),
                self.tangent_projection(vectors.mean(dim=1)),
                self.geotop_temperature,
            )
        return self.head(vectors), terms

    def attention(self, signals: Tensor) -> Tensor:
        """The attention weights between the segments of every trial.

        Parameters
        ----------
        signals : tensor of shape (batch, n_channels, n_times)
            Signals of about unit variance.

        Returns
        -------
        tensor of shape (batch, n_segments, n_segments)
            Row t holds what the graph of segment t gave each segment's covariance. It sums to 1.
        """
        if isinstance(self.cross_attention, GraphProjector):
            raise ValueError('A projector has no attention. Fit with fusion="attention".')
        return self._attend(signals)[1]


class _SpatialFilters(nn.Conv1d):
    def forward(self, signals: Tensor) -> Tensor:
        return self.weight[None, ..., 0] @ signals


def _signal_encoder(
    n_channels: int,
    n_filters: int,
    n_features: int,
    kernel_size: int,
    stride: int,
    initial_band: Sequence[float] | None,
) -> nn.Sequential:
    spatial = _SpatialFilters(n_channels, n_filters, 1, bias=False)
    nn.init.orthogonal_(spatial.weight)
    temporal = temporal_convolution(n_filters, n_features, kernel_size, stride)
    if initial_band is not None:
        start_as_filter_bank(temporal, min(n_features, _INITIAL_BANDS), initial_band)
    return nn.Sequential(spatial, nn.BatchNorm1d(n_filters), temporal, nn.BatchNorm1d(n_features))
