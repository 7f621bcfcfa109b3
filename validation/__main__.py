"""python -m validation [--write] [SECTION...] prints Markdown tables, and fails if a target is missed."""

from benchmarks.tables import main
from validation import (
    false_alarms,
    formation,
    geostationary,
    gravity,
    magnetic,
    navigation,
    passive,
    real_craft,
    reference,
    robot,
    soak,
)

SECTIONS = {
    "reference": reference.rows,
    "detumbling": magnetic.detumbling,
    "coils": magnetic.coils_alone,
    "manoeuvres": magnetic.manoeuvres,
    "geostationary": geostationary.rows,
    "robot": robot.rows,
    "formation": formation.rows,
    "formation-starts": formation.starts,
    "gravity": gravity.rows,
    "passive": passive.rows,
    "navigation": navigation.rows,
    "real-craft": real_craft.nominal,
    "real-campaigns": real_craft.campaigns,
    "soak": soak.rows,
    "healthy": false_alarms.months,
    "tumbles": false_alarms.tumbles,
    "matrices": soak.matrices,
    "unseen-matrix": soak.unseen,
}

if __name__ == "__main__":
    main("validation.md", ["Case", "Published or target", "Measured"], SECTIONS)
