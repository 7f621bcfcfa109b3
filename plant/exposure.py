"""Which parts of a craft's faces lie open to air and light, and which of two solids stands before the other."""

import itertools
from collections.abc import Sequence

import numpy as np

from spacemath.compiled import Floats

TOUCH_M = 1e-6
_SQUARE = np.array([(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)])

Box = tuple[Floats, Floats, Floats]  # its sides, its axes as rows, and its centre


def _clipped(polygon: Floats, heights: Floats) -> Floats:
    """The part of a convex polygon where a linear function, given at its corners, is not above zero."""
    kept = []
    for at, (corner, height) in enumerate(zip(polygon, heights, strict=True)):
        if (height > 0.0) != (heights[at - 1] > 0.0):
            kept.append(corner + (polygon[at - 1] - corner) * height / (height - heights[at - 1]))
        kept += [corner] if height <= 0.0 else []
    return np.reshape(kept, (-1, 2))


def exposed_face(boxes: Sequence[Box], which: int, axis: int, side: float) -> tuple[float, Floats]:
    """The area of a face that no other box covers, and how far the centre of that lies from the face's own."""
    sides, axes, centre = boxes[which]
    across = [axis - 2, axis - 1]
    whole, origin = _SQUARE * sides[across], centre + axes[axis] * side * (sides[axis] / 2.0 + TOUCH_M)
    covers = []
    for other, (its_sides, its_axes, its_centre) in enumerate(boxes):
        reach = its_sides / 2.0 + 2.0 * TOUCH_M * (other > which)  # of two faces in one place, the later is the outer
        if other == which or np.linalg.norm(origin - its_centre) > np.linalg.norm(reach) + np.linalg.norm(whole[0]):
            continue
        cover = whole
        for its_axis, sign in itertools.product(range(3), (1.0, -1.0)):
            cover = _clipped(
                cover, sign * (origin - its_centre + cover @ axes[across]) @ its_axes[its_axis] - reach[its_axis]
            )
        covers += [cover] if len(cover) > 2 else []
    if not (covers and sides[across].all()):
        return float(sides[axis - 1] * sides[axis - 2]), np.zeros(3)
    import shapely

    hidden = shapely.union_all([shapely.MultiPoint(cover).convex_hull for cover in covers])
    left = shapely.Polygon(whole).difference(hidden)
    return (left.area, shapely.get_coordinates(left.centroid)[0] @ axes[across]) if left.area else (0.0, np.zeros(3))


def parting_normal(first: Floats, second: Floats) -> Floats:
    """Of the plane that best parts two boxes, given by their corners. It points towards the second."""
    edges = [solid[[1, 2, 4]] - solid[0] for solid in (first, second)]
    normals = np.array([np.cross(a, b) for a, b in itertools.permutations(np.concatenate(edges), 2)])
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 1e-12] / lengths[lengths > 1e-12, None]
    gaps = (second @ normals.T).min(axis=0) - (first @ normals.T).max(axis=0)
    return np.asarray(normals[np.argmax(gaps)]) if len(normals) else np.zeros(3)
