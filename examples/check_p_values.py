"""Are a metric's p-values honest? Give it the decisions for a period in which nothing was wrong.

fdrstream decide quiet.csv --procedure lord_decay | python examples/check_p_values.py
"""

import json
import sys
from collections import defaultdict

import numpy as np

streams, alerts = defaultdict(list), 0
for decision in map(json.loads, sys.stdin):
    streams[decision["stream"]].append(decision["p_value"])
    alerts += decision["discovery"]
if not streams:
    sys.exit("no decisions came on standard input")

p_values = np.concatenate(list(streams.values()))
print(f"{len(p_values):,} tests, {alerts:,} false alerts")
print("p at most     seen  expected")
for bound in 1e-2, 1e-3, 1e-4, 1e-6:
    print(f"{bound:9.0e} {np.sum(p_values <= bound):8,} {bound * len(p_values):9.1f}")

after_small = np.concatenate([np.array(p[1:])[np.array(p[:-1]) <= 0.01] for p in streams.values()])
if len(after_small):
    again = np.mean(after_small <= 0.01)
    print(f"after a p <= 0.01, the next is too: {again:.0%} of the time, expected 1%")
