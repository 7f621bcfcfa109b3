"""3-vectors and 3×3 matrices as tuples, which compiled code keeps in registers. Matrices are tuples of rows."""

import math

from spacemath.compiled import kernel

Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]

ZERO: Vec3 = (0.0, 0.0, 0.0)
X_AXIS: Vec3 = (1.0, 0.0, 0.0)
Y_AXIS: Vec3 = (0.0, 1.0, 0.0)
Z_AXIS: Vec3 = (0.0, 0.0, 1.0)
IDENTITY: Mat3 = (X_AXIS, Y_AXIS, Z_AXIS)
ZERO_MATRIX: Mat3 = (ZERO, ZERO, ZERO)


@kernel
def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@kernel
def sign(value: float) -> float:
    return 1.0 if value > 0.0 else -1.0 if value < 0.0 else 0.0


@kernel
def add(a: Vec3, b: Vec3) -> Vec3:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def sub(a: Vec3, b: Vec3) -> Vec3:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vec3, factor: float) -> Vec3:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def add_scaled(a: Vec3, b: Vec3, factor: float) -> Vec3:
    """a + factor · b"""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@kernel
def per_axis(a: Vec3, b: Vec3) -> Vec3:
    """The product, component by component."""
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@kernel
def dot(a: Vec3, b: Vec3) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vec3, b: Vec3) -> Vec3:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unit(a: Vec3) -> Vec3:
    """The direction of a; zero for a zero vector."""
    length = norm(a)
    return scale(a, 1.0 / length) if length > 0.0 else a


@kernel
def reject(a: Vec3, direction: Vec3) -> Vec3:
    """The part of a across a unit direction."""
    return add_scaled(a, direction, -dot(a, direction))


@kernel
def perpendicular(a: Vec3) -> Vec3:
    """Some unit vector across a."""
    return unit(cross(a, X_AXIS if abs(a[0]) < 0.9 * norm(a) else Y_AXIS))


@kernel
def angle_between(a: Vec3, b: Vec3) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@kernel
def is_finite(a: Vec3) -> bool:
    return math.isfinite(a[0] + a[1] + a[2])


@kernel
def matvec(m: Mat3, a: Vec3) -> Vec3:
    return dot(m[0], a), dot(m[1], a), dot(m[2], a)


@kernel
def vecmat(a: Vec3, m: Mat3) -> Vec3:
    """aᵀM, which is Mᵀa: the inverse of a rotation."""
    return add_scaled(add_scaled(scale(m[0], a[0]), m[1], a[1]), m[2], a[2])


@kernel
def row_of(m: Mat3, index: int) -> Vec3:
    """Indexing a tuple by a variable could raise, which a kernel must not."""
    return m[0] if index == 0 else m[1] if index == 1 else m[2]


@kernel
def transpose(m: Mat3) -> Mat3:
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@kernel
def matmul(a: Mat3, b: Mat3) -> Mat3:
    return vecmat(a[0], b), vecmat(a[1], b), vecmat(a[2], b)


@kernel
def mat_add_scaled(a: Mat3, b: Mat3, factor: float) -> Mat3:
    """A + factor · B"""
    return add_scaled(a[0], b[0], factor), add_scaled(a[1], b[1], factor), add_scaled(a[2], b[2], factor)


@kernel
def add_outer(m: Mat3, a: Vec3, b: Vec3) -> Mat3:
    """M + abᵀ"""
    return add_scaled(m[0], b, a[0]), add_scaled(m[1], b, a[1]), add_scaled(m[2], b, a[2])


@kernel
def isotropic(value: float) -> Mat3:
    """value · I"""
    return (value, 0.0, 0.0), (0.0, value, 0.0), (0.0, 0.0, value)


@kernel
def skew(a: Vec3) -> Mat3:
    """[a×], so that skew(a)·b = a × b."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@kernel
def trace(m: Mat3) -> float:
    return m[0][0] + m[1][1] + m[2][2]


@kernel
def determinant(m: Mat3) -> float:
    return dot(m[0], cross(m[1], m[2]))


@kernel
def inverse(m: Mat3) -> Mat3:
    adjugate = transpose((cross(m[1], m[2]), cross(m[2], m[0]), cross(m[0], m[1])))
    return mat_add_scaled(ZERO_MATRIX, adjugate, 1.0 / determinant(m))
