"""python -m benchmarks [--write] [SECTION...] prints Markdown tables, and fails if a target is missed."""

from benchmarks import campaigns, growth, link, models, realtime, speed
from benchmarks.tables import main

SECTIONS = {
    "loops": speed.loops,
    "models": models.rows,
    "link": link.rows,
    "start": speed.start,
    "growth": growth.rows,
    "campaigns": campaigns.rows,
    "realtime": realtime.rows,
}

if __name__ == "__main__":
    main("performance.md", ["Work", "Ours", "Baseline", "Ratio", "Target"], SECTIONS)
