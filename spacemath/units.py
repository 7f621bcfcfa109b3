"""The unit of a signal or a scenario key, which is the ending of its name."""

_UNITS = {
    "_rad_s2": "rad/s²", "_rad_s": "rad/s", "_deg_s": "deg/s", "_N_m_s": "N·m·s", "_N_m": "N·m", "_A_m2": "A·m²",
    "_kg_m3": "kg/m³", "_m_s2": "m/s²", "_m_s": "m/s", "_T_s": "T/s", "_rad": "rad", "_deg": "deg", "_kg": "kg",
    "_m": "m", "_s": "s", "_T": "T", "_N": "N", "_W": "W", "_J": "J", "_A": "A", "_V": "V", "_m2": "m²", "_km": "km",
    "_h": "h", "_hz": "Hz", "_sfu": "sfu", "_kg_m2": "kg·m²", "_per_s": "1/s", "_per_s2": "1/s²", "_rpm": "rpm",
    "_N_m_rad": "N·m/rad", "_N_m_s_rad": "N·m·s/rad", "_kg_m": "kg·m", "_ohm": "Ω", "_mm": "mm", "_g_mm2": "g·mm²",
    "_kg_mm2": "kg·mm²",
    "_A_m2_s_T": "A·m²·s/T", "_deg_s2": "deg/s²", "_deg_h": "deg/h", "_arcsec": "arcsec", "_deg_rth": "deg/√h",
}  # fmt: skip


def unit_of(name: str) -> str:
    """Empty for a pure number. The longest ending that fits counts."""
    quantity = name[:-2] if name[-2:] in (".w", ".x", ".y", ".z") else name
    if quantity.endswith("_rts"):
        return f"{unit_of(quantity.removesuffix('_rts'))}/√s"
    return _UNITS.get(max((ending for ending in _UNITS if quantity.endswith(ending)), key=len, default=""), "")
