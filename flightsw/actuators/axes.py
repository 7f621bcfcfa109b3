"""Sharing a vector among actuators that each push along one axis."""

import math
from collections.abc import Sequence

from firmware_interfaces.signals import Cell
from spacemath.compiled import Record, kernel
from spacemath.vectors import (
    ZERO_MATRIX,
    Mat3,
    Vec3,
    add_outer,
    determinant,
    dot,
    inverse,
    isotropic,
    mat_add_scaled,
    matvec,
    scale,
    trace,
)


class Axis(Record):
    direction: Vec3
    limit: float
    command: Cell
    usable: bool = True
    share: Vec3  # its row of the pseudo-inverse


class AxisArray(Record):
    axes: Sequence[Axis]
    blind: Mat3  # projects on the directions that no usable axis reaches


def axis_array(axes: Sequence[Axis]) -> AxisArray:
    array = AxisArray(axes=[axis for axis in axes if axis.limit > 0.0])
    find_shares(array)
    return array


@kernel
def _weight(axis: Axis) -> float:
    return 0.0 if not axis.usable else axis.limit if math.isfinite(axis.limit) else 1.0


@kernel
def find_shares(array: AxisArray) -> None:
    """The least-effort split, in which a stronger axis takes more."""
    gram = ZERO_MATRIX
    for axis in array.axes:
        gram = add_outer(gram, axis.direction, scale(axis.direction, _weight(axis)))
    size = trace(gram) if trace(gram) > 0.0 else 1.0
    damping = 1e-6 * size if determinant(gram) < 1e-9 * size**3 else 0.0
    spread = inverse(mat_add_scaled(gram, isotropic(damping), 1.0))
    array.blind = mat_add_scaled(ZERO_MATRIX, spread, damping)
    for axis in array.axes:
        axis.share = scale(matvec(spread, axis.direction), _weight(axis))


@kernel
def set_usable(array: AxisArray, axis: Axis, usable: bool) -> bool:
    """Returns whether that changed the shares."""
    changed = axis.usable != usable
    if changed:
        axis.usable = usable
        find_shares(array)
    return changed


@kernel
def distribute(array: AxisArray, demand: Vec3) -> float:
    """Command the axes, all scaled down together if one would pass its limit. Returns that scale."""
    factor = 1.0
    for axis in array.axes:
        wanted = abs(dot(axis.share, demand))
        if wanted * factor > axis.limit:
            factor = axis.limit / wanted
    for axis in array.axes:
        axis.command.value = dot(axis.share, demand) * factor
    return factor
