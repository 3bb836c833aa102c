import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.tangentspace import TangentSpace
from pyriemann.transfer import TLCenter, TLScale, encode_domains

from spdsk import TSSVM, DomainWarning, TangentSpaceAlignment, Trials, compare, geometry
from spdsk.methods import parse_method
from tests.support import toy_covariances


def person(name, turn, n_trials=90, seed=0):
    """Three classes along two axes of the tangent space, which ``turn`` moves."""
    y = np.arange(n_trials) % 3
    vectors = 0.1 * np.random.default_rng(seed).standard_normal((n_trials, 10))
    vectors[:, :2] += 0.5 * np.stack([np.cos(y * 2 * np.pi / 3), np.sin(y * 2 * np.pi / 3)], 1)
    return Trials(geometry.expm(geometry.unvectorize(vectors @ turn)), domains=name), y


def test_without_labels_it_is_pyriemanns_centring_and_scaling():
    X, y = toy_covariances()
    _, labels = encode_domains(X.data, y, X.domains.astype(str))
    centred = TLCenter("1").fit_transform(X.data, labels)
    expected = TLScale("1").fit_transform(TangentSpace().fit_transform(centred), labels)
    aligned = TangentSpaceAlignment().fit_transform(X, y)
    assert_allclose(geometry.vectorize(geometry.logm(aligned.data)), expected, atol=1e-5)


def test_only_the_rotation_finds_a_person_whose_tangent_space_is_turned():
    X, y = person("ann", np.eye(10))
    turned, labels = person("bo", np.roll(np.eye(10), 1, axis=1), seed=1)
    aligner = TangentSpaceAlignment()
    svm = TSSVM(kernel="linear").fit(aligner.fit_transform(X, y), y)
    assert svm.score(aligner.transform(turned[30:]), labels[30:]) < 0.7
    aligner.partial_fit(turned[:30], labels[:30])
    assert svm.score(aligner.transform(turned[30:]), labels[30:]) > 0.95


def test_too_few_labels_warn_and_do_not_rotate():
    aligner = TangentSpaceAlignment().fit(*person("ann", np.eye(10)))
    with pytest.warns(DomainWarning, match="3 labelled trials of every class"):
        aligner.partial_fit(*person("bo", np.eye(10), n_trials=8))
    assert not aligner.rotations_


def test_the_name_alone_brings_the_authors_classifier():
    assert repr(parse_method("tsa").pipeline[-1]) == "TSSVM(kernel='linear')"
    scores = compare(*toy_covariances(), ["tsa", "tsa+mdm"], progress=False).scores
    assert scores.min(axis=None) > 0.9
