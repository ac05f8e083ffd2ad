"""Leading eigenpairs in float32, against NumPy's in float64."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from mtc_fast.decompositions.classic import eigen


def gram_of(kind, size, rng):
    basis = np.linalg.qr(rng.normal(size=(size, size)))[0]
    if kind == "diagonal":
        return np.diag(rng.permutation(size) + 1.0)
    if kind == "exactly equal":
        return np.diag(rng.permutation(size) // 2 + 1.0)
    if kind == "zero pivots":
        return scipy.linalg.toeplitz([2.0, 1.0, *np.zeros(size - 2)])
    squares = {"flat": rng.random(size), "steep": 0.8 ** np.arange(size), "repeated": np.arange(size) // 7}[kind]
    return basis * squares @ basis.T


@pytest.mark.parametrize("kind", ["flat", "steep", "repeated", "diagonal", "exactly equal", "zero pivots"])
@pytest.mark.parametrize(("size", "n_vectors"), [(50, 50), (65, 40), (128, 9)])
def test_the_vectors_are_orthonormal_and_belong_to_the_largest_eigenvalues(kind, size, n_vectors):
    gram = gram_of(kind, size, np.random.default_rng(size)).astype(np.float32)
    squares, vectors = eigen.leading_eigenpairs(gram, n_vectors)
    wanted = np.linalg.eigvalsh(gram.astype(float))[::-1][:n_vectors]
    assert_allclose(squares, wanted, atol=1e-5 * wanted[0])
    assert_allclose(gram @ vectors, vectors * wanted, atol=1e-5 * wanted[0])
    assert_allclose(vectors.T @ vectors, np.eye(n_vectors), atol=1e-5)


def test_bisection_gives_the_eigenpairs_of_a_tridiagonal_matrix():
    rng = np.random.default_rng(0)
    diagonal, beside = 30 * rng.normal(size=70), 30 * rng.normal(size=69)
    values, vectors = eigen._by_bisection(diagonal, beside, 21)
    wanted_values, wanted_vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    assert_allclose(values, wanted_values[-21:])
    assert_allclose(np.abs(vectors), np.abs(wanted_vectors[:, -21:]), atol=1e-8)
