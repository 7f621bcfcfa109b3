"""A Kalman filter for the errors of two 3-vectors. It serves the orbit, and momentum and dipole."""

import math

from spacemath.compiled import Record, kernel
from spacemath.vectors import (
    IDENTITY,
    ZERO,
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add_outer,
    add_scaled,
    dot,
    isotropic,
    mat_add_scaled,
    matmul,
    matvec,
    scale,
    transpose,
    vecmat,
)


class TwoVectorKalman(Record):
    first: Mat3  # the blocks of the covariance
    mixed: Mat3
    second: Mat3
    first_correction: Vec3  # corrections found and not yet taken
    second_correction: Vec3


@kernel
def restart(kalman: TwoVectorKalman, first_variance: float, second_variance: float) -> None:
    kalman.first, kalman.mixed, kalman.second = isotropic(first_variance), ZERO_MATRIX, isotropic(second_variance)
    kalman.first_correction = kalman.second_correction = ZERO


@kernel
def transform(kalman: TwoVectorKalman, a: Mat3) -> None:
    """x₁ ← A·x₁"""
    kalman.first, kalman.mixed = matmul(matmul(a, kalman.first), transpose(a)), matmul(a, kalman.mixed)


@kernel
def couple(kalman: TwoVectorKalman, b: Mat3) -> None:
    """x₁ ← x₁ + B·x₂"""
    left = mat_add_scaled(kalman.first, matmul(b, transpose(kalman.mixed)), 1.0)
    kalman.mixed = mat_add_scaled(kalman.mixed, matmul(b, kalman.second), 1.0)
    kalman.first = mat_add_scaled(left, matmul(kalman.mixed, transpose(b)), 1.0)


@kernel
def integrate(kalman: TwoVectorKalman, step: float) -> None:
    """x₁ ← x₁ + step·x₂"""
    left = mat_add_scaled(kalman.first, transpose(kalman.mixed), step)
    kalman.mixed = mat_add_scaled(kalman.mixed, kalman.second, step)
    kalman.first = mat_add_scaled(left, kalman.mixed, step)


@kernel
def _symmetric(m: Mat3, added: float) -> Mat3:
    return (m[0][0] + added, m[0][1], m[0][2]), (m[0][1], m[1][1] + added, m[1][2]), (m[0][2], m[1][2], m[2][2] + added)


@kernel
def diffuse(kalman: TwoVectorKalman, first_variance: float, second_variance: float) -> None:
    """Add process noise, and undo the asymmetry that rounding leaves."""
    kalman.first, kalman.second = _symmetric(kalman.first, first_variance), _symmetric(kalman.second, second_variance)


@kernel
def swap(kalman: TwoVectorKalman) -> None:
    """Exchange the two vectors, so that the other functions act on the second."""
    kalman.first, kalman.mixed, kalman.second = kalman.second, transpose(kalman.mixed), kalman.first
    kalman.first_correction, kalman.second_correction = kalman.second_correction, kalman.first_correction


@kernel
def observe(kalman: TwoVectorKalman, axis: Vec3, error: Vec3, variance: float) -> None:
    """Take in the component along `axis` of a measured error of the first vector."""
    first, second = matvec(kalman.first, axis), vecmat(axis, kalman.mixed)
    weight = 1.0 / (max(0.0, dot(axis, first)) + variance)
    innovation = (dot(axis, error) - dot(axis, kalman.first_correction)) * weight
    kalman.first_correction = add_scaled(kalman.first_correction, first, innovation)
    kalman.second_correction = add_scaled(kalman.second_correction, second, innovation)
    kalman.first = add_outer(kalman.first, scale(first, -weight), first)
    kalman.mixed = add_outer(kalman.mixed, scale(first, -weight), second)
    kalman.second = add_outer(kalman.second, scale(second, -weight), second)


@kernel
def observe_all(kalman: TwoVectorKalman, error: Vec3, variance: float) -> None:
    for axis in IDENTITY:
        observe(kalman, axis, error, variance)


@kernel
def sigmas(block: Mat3) -> Vec3:
    return math.sqrt(abs(block[0][0])), math.sqrt(abs(block[1][1])), math.sqrt(abs(block[2][2]))


@kernel
def take_corrections(kalman: TwoVectorKalman) -> tuple[Vec3, Vec3]:
    corrections = kalman.first_correction, kalman.second_correction
    kalman.first_correction = kalman.second_correction = ZERO
    return corrections
