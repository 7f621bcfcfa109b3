"""A table of area and centre of pressure from CAD."""

from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.files.tables import read_rows
from hil.files.text import MEBIBYTE, read_text
from plant.aero_table import ALPHAS_DEG, PHIS_DEG, AeroTable

COLUMNS = ("ALPHA_DEG", "PHI_DEG", "AREA_M2", "CP_X_M", "CP_Y_M", "CP_Z_M")
WIDEST_GAP_DEG = 45.0


def read_aero_table(path: Path) -> AeroTable:
    points: dict[tuple[float, float], list[float]] = {}
    for row in read_rows(path, read_text(path, 16 * MEBIBYTE), COLUMNS):
        alpha, phi, *values = map(row.number, COLUMNS)
        if not (0.0 <= alpha <= 180.0 and -360.0 <= phi <= 360.0 and values[0] >= 0.0):
            raise InputError(f"{row.where}: α should be from 0 to 180, φ within ±360, and the area not negative")
        if not np.allclose(points.setdefault((alpha, phi % 360.0), values), values, rtol=1e-3, atol=1e-6):
            raise InputError(f"{row.where}: α = {alpha:g}, φ = {phi:g} was given before, with other values")
    alphas, phis = (sorted({key[axis] for key in points}) for axis in (0, 1))
    if (
        not points
        or alphas[0] > 0.0
        or alphas[-1] < 180.0
        or max(np.diff([*phis, phis[0] + 360.0]).max(), np.diff(alphas).max()) > WIDEST_GAP_DEG
    ):
        raise InputError(
            f"{path}: should cover α from 0 to 180 and φ all round, in degrees, with steps of at most {WIDEST_GAP_DEG:g}"
        )
    if gap := next(((alpha, phi) for alpha in alphas for phi in phis if (alpha, phi) not in points), None):
        raise InputError(f"{path}: has no row for α = {gap[0]:g}, φ = {gap[1]:g}, and the grid must be full")
    grid = np.array([[points[alpha, phi] for phi in phis] for alpha in alphas])
    grid = np.apply_along_axis(lambda line: np.interp(PHIS_DEG, phis, line, period=360.0), 1, grid)
    grid = np.apply_along_axis(lambda line: np.interp(ALPHAS_DEG, alphas, line), 0, grid)
    return AeroTable(grid[..., 0], grid[..., 1:])
