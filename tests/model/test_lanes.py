import numba
import numpy as np
import pytest

from proxeb_arviz._runtime.lanes import add_and_dot


@numba.njit
def each_form(vectors, matrix):
    add_and_dot(vectors[0], matrix, 2, -1.5, None)
    return add_and_dot(vectors[1], matrix, None, 0.0, 1), add_and_dot(
        vectors[2], matrix, 2, -1.5, 1
    )


@pytest.mark.parametrize("width", [0, 8, 24, 32, 40, 64, 200])
def test_a_pass_equals_numpys_and_leaves_the_rest_of_the_vector_alone(width):
    rng = np.random.default_rng(width)
    matrix, start = rng.normal(size=(3, width)), rng.normal(size=width + 11)
    moved = start - 1.5 * np.pad(matrix[2], (0, 11))
    vectors = np.tile(start, (3, 1))
    products = each_form(vectors, matrix)
    np.testing.assert_allclose(vectors, [moved, start, moved], atol=1e-14)
    np.testing.assert_allclose(
        products, np.array([start, moved])[:, :width] @ matrix[1], atol=1e-12
    )
