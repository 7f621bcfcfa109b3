"""Hamilton quaternions, scalar first. An attitude takes body vectors to the inertial frame."""

import math

from spacemath.compiled import kernel
from spacemath.vectors import Mat3, Vec3, add_scaled, cross, dot, norm, perpendicular, scale, transpose, unit

Quat = tuple[float, float, float, float]

NO_ROTATION: Quat = (1.0, 0.0, 0.0, 0.0)


@kernel
def vector_part(q: Quat) -> Vec3:
    return q[1], q[2], q[3]


@kernel
def conjugate(q: Quat) -> Quat:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def multiply(a: Quat, b: Quat) -> Quat:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@kernel
def squared_length(q: Quat) -> float:
    return q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]


@kernel
def normalised(q: Quat) -> Quat:
    squared = squared_length(q)
    # Near unit length, one Newton step is exact to rounding and far quicker.
    factor = 1.5 - 0.5 * squared if abs(squared - 1.0) < 1e-8 else 1.0 / math.sqrt(squared)
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@kernel
def short_way(q: Quat) -> Quat:
    """Of q and −q, the one that turns by half a turn or less."""
    leading = q[0] if q[0] != 0.0 else q[1] if q[1] != 0.0 else q[2] if q[2] != 0.0 else q[3]
    return q if leading > 0.0 else (-q[0], -q[1], -q[2], -q[3])


@kernel
def relative(attitude: Quat, reference: Quat) -> Quat:
    """The short rotation that takes vectors from `attitude`'s axes to `reference`'s."""
    return short_way(multiply(conjugate(reference), attitude))


@kernel
def rotate(q: Quat, a: Vec3) -> Vec3:
    """q ⊗ a ⊗ q*: from body axes to inertial."""
    twice = scale(cross(vector_part(q), a), 2.0)
    return add_scaled(add_scaled(a, twice, q[0]), cross(vector_part(q), twice), 1.0)


@kernel
def rotate_back(q: Quat, a: Vec3) -> Vec3:
    """q* ⊗ a ⊗ q: from inertial axes to body."""
    return rotate(conjugate(q), a)


@kernel
def to_matrix(q: Quat) -> Mat3:
    """The rotation matrix of q, which need not have unit length."""
    w, x, y, z = q
    squared = squared_length(q)
    s = 4.0 - 2.0 * squared if abs(squared - 1.0) < 1e-8 else 2.0 / squared
    return (
        (1.0 - s * (y * y + z * z), s * (x * y - w * z), s * (x * z + w * y)),
        (s * (x * y + w * z), 1.0 - s * (x * x + z * z), s * (y * z - w * x)),
        (s * (x * z - w * y), s * (y * z + w * x), 1.0 - s * (x * x + y * y)),
    )


@kernel
def from_matrix(m: Mat3) -> Quat:
    """Shepperd's method: start from the largest component."""
    xx, yy, zz = m[0][0], m[1][1], m[2][2]
    if xx + yy + zz > 0.0:
        q = (1.0 + xx + yy + zz, m[2][1] - m[1][2], m[0][2] - m[2][0], m[1][0] - m[0][1])
    elif xx >= yy and xx >= zz:
        q = (m[2][1] - m[1][2], 1.0 + xx - yy - zz, m[0][1] + m[1][0], m[0][2] + m[2][0])
    elif yy >= zz:
        q = (m[0][2] - m[2][0], m[0][1] + m[1][0], 1.0 - xx + yy - zz, m[1][2] + m[2][1])
    else:
        q = (m[1][0] - m[0][1], m[0][2] + m[2][0], m[1][2] + m[2][1], 1.0 - xx - yy + zz)
    return short_way(normalised(q))


@kernel
def from_axes(x: Vec3, y: Vec3, z: Vec3) -> Quat:
    """The attitude whose body axes lie along these inertial unit vectors."""
    return from_matrix(transpose((x, y, z)))


@kernel
def triad(primary: Vec3, secondary: Vec3) -> Quat:
    """The frame with x along `primary` and y as near as it can be to `secondary`."""
    x = unit(primary)
    across = cross(x, unit(secondary))
    z = unit(across) if norm(across) > 1e-9 else perpendicular(x)
    return from_axes(x, cross(z, x), z)


@kernel
def from_rotation_vector(turn: Vec3) -> Quat:
    squared = dot(turn, turn)
    if squared < 1e-4:  # the series is exact to rounding here, and spares the loop its trigonometry
        cosine = 1.0 - squared * (1.0 / 8.0 - squared * (1.0 / 384.0))
        factor = 0.5 - squared * (1.0 / 48.0 - squared * (1.0 / 3840.0))
    else:
        angle = math.sqrt(squared)
        cosine, factor = math.cos(0.5 * angle), math.sin(0.5 * angle) / angle
    return cosine, turn[0] * factor, turn[1] * factor, turn[2] * factor


@kernel
def shortest_turn(start: Vec3, end: Vec3) -> Quat:
    """That takes one unit vector to another."""
    w, (x, y, z) = 1.0 + dot(start, end), cross(start, end)
    if w < 1e-12:
        w, (x, y, z) = 0.0, perpendicular(start)
    return normalised((w, x, y, z))


@kernel
def to_rotation_vector(q: Quat) -> Vec3:
    """Axis times angle, the short way round."""
    q = short_way(q)
    squared = dot(vector_part(q), vector_part(q))
    if squared < 1e-6:
        return scale(vector_part(q), 2.0 + squared * (1.0 / 3.0))
    sine = math.sqrt(squared)
    return scale(vector_part(q), 2.0 * math.atan2(sine, q[0]) / sine)


@kernel
def turned(q: Quat, turn: Vec3) -> Quat:
    """q after a further turn about its own axes."""
    return multiply(q, from_rotation_vector(turn))


@kernel
def rate_of_turn(turn: Vec3, turn_rate: Vec3) -> Vec3:
    """The body rate of an attitude whose rotation vector is changing."""
    angle, across = max(norm(turn), 1e-4), cross(turn, turn_rate)
    rate = add_scaled(turn_rate, across, (math.cos(angle) - 1.0) / angle**2)
    return add_scaled(rate, cross(turn, across), (angle - math.sin(angle)) / angle**3)


@kernel
def rate_of_rotation_vector(turn: Vec3, rate: Vec3) -> Vec3:
    """The inverse of rate_of_turn: Bortz's equation."""
    angle, across = max(norm(turn), 1e-4), cross(turn, rate)
    bend = (1.0 - 0.5 * angle / math.tan(0.5 * angle)) / angle**2
    return add_scaled(add_scaled(rate, across, 0.5), cross(turn, across), bend)


@kernel
def angle_apart(a: Quat, b: Quat) -> float:
    return norm(to_rotation_vector(relative(a, b)))


def from_roll_pitch_yaw(angles: Vec3) -> Quat:
    """Yaw about z, then pitch about the new y, then roll about the new x."""
    roll, pitch, yaw = angles
    return turned(turned(from_rotation_vector((0.0, 0.0, yaw)), (0.0, pitch, 0.0)), (roll, 0.0, 0.0))
