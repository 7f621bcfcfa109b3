import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from spacemath import rotations
from spacemath.vectors import inverse
from tests.support import rotation

turns = st.tuples(*[st.floats(-1.8, 1.8)] * 3)


@given(turns, turns)
def test_agrees_with_scipy(first, second):
    a, b = rotations.from_rotation_vector(first), rotations.from_rotation_vector(second)
    expected = Rotation.from_rotvec(first) * Rotation.from_rotvec(second)
    product = rotations.multiply(a, b)
    np.testing.assert_allclose(rotations.to_matrix(product), expected.as_matrix(), atol=1e-14)
    np.testing.assert_allclose(rotations.rotate(product, (1.0, 2.0, 3.0)), expected.apply([1, 2, 3]), atol=1e-13)
    np.testing.assert_allclose(rotations.to_rotation_vector(a), first, atol=1e-13)
    assert (rotation(rotations.from_matrix(expected.as_matrix().tolist())).inv() * expected).magnitude() < 1e-13


@given(turns)
def test_roll_pitch_yaw_is_the_321_sequence(angles):
    expected = Rotation.from_euler("ZYX", angles[::-1])
    assert (rotation(rotations.from_roll_pitch_yaw(angles)).inv() * expected).magnitude() < 1e-13


@pytest.mark.parametrize("q", [(0.5, 0.5, -0.5, 0.5), (0.0, 0.0, 1.0, 0.0), (-0.6, 0.0, 0.0, 0.8)])
def test_q_and_minus_q_give_the_same_error(q):
    minus = tuple(-part for part in q)
    assert rotations.relative(q, rotations.NO_ROTATION) == rotations.relative(minus, rotations.NO_ROTATION)


def test_inverse():
    matrix = np.random.default_rng(0).normal(size=(3, 3))
    np.testing.assert_allclose(inverse(matrix.tolist()), np.linalg.inv(matrix))
