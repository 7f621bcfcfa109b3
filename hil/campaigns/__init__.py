"""Monte Carlo campaigns: many runs of one scenario, with its values swept or dispersed. See docs/soak.md."""

MAX_RUNS = 100_000
