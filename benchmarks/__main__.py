"""python -m benchmarks [NAME...] prints a Markdown table, and fails if a target is missed."""

import sys

from benchmarks import speed
from benchmarks.measure import NoBaseline

BENCHMARKS = {"loops": speed.loops, "start": speed.start}

names = sys.argv[1:] or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    sys.exit(f"no benchmark {min(unknown)}; choose from {', '.join(BENCHMARKS)}")
print("| Work | Ours | Baseline | Ratio | Target | |\n|---|---|---|---|---|---|")
all_met = True
for name in names:
    try:
        for row in BENCHMARKS[name]():
            print(f"| {' | '.join(row[:-1])} | {'met' if row.met else 'missed'} |", flush=True)
            all_met &= row.met
    except NoBaseline as reason:
        print(f"| {name} | not measured: {reason} | | | | |")
        all_met = False
sys.exit(not all_met)
