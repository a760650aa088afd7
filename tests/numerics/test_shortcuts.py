"""The quick forms of some products equal the plain ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from anchorstats.numerics.arrays import weighted_gram
from anchorstats.numerics.basis import AffineMap


@pytest.mark.parametrize("origin", [0.0, 3.0, 1e9])
def test_a_maps_products_equal_those_of_the_mapped_rows(origin):
    rng = np.random.default_rng(0)
    values = origin + rng.standard_normal((50, 4))
    to = AffineMap(values[0], rng.standard_normal((4, 3)), rng.standard_normal(3))
    mapped = (values - to.origin) @ to.matrix - to.offset
    loadings = rng.standard_normal(3)
    weights = rng.standard_normal(50)
    assert_allclose(to.combine(values, loadings), mapped @ loadings, atol=1e-12)
    assert_allclose(to.total(values, weights), weights @ mapped, atol=1e-12)


@pytest.mark.parametrize("least", [0.0, -1.0])
def test_a_gram_matrix_takes_weights_of_either_sign(least):
    columns = np.random.default_rng(0).standard_normal((3, 50))
    weights = np.linspace(least, 1.0, 50)
    assert_allclose(weighted_gram(columns, weights), columns @ np.diag(weights) @ columns.T)
