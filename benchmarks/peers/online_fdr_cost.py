"""online-fdr on the p-values given as JSON: microseconds per test at the end, and bytes."""

import json
import sys
import time

from online_fdr import p_values as rules

TIMED = 200
RULES = {
    "lond": rules.Lond(0.05),
    "lond_max": rules.Lond(0.05, original=False),
    "lond_dep": rules.Lond(0.05, dependent=True),
    "lord_3": rules.LordThree(0.05, 0.005, 0.045),
    "lord_dep": rules.LordDependent(0.05, 0.005, 0.045),
    "lord_plus_plus": rules.LordPlusPlus(0.05, 0.005),
    "lord_discard": rules.LordDiscard(0.05, 0.005, 0.5),
    "lord_decay": rules.LORDMemoryDecay(0.05),
    "saffron": rules.Saffron(0.05, 0.025, 0.5),
    "addis": rules.Addis(0.05, 0.025, 0.25, 0.5),
    "alpha_investing": rules.Gai(0.05, 0.025),
    "online_fallback": rules.OnlineFallback(0.05),
}

p_values, results = json.load(sys.stdin), {}
for name, rule in RULES.items():
    for p in p_values[:-TIMED]:
        rule.test_one(p)
    started = time.perf_counter()
    for p in p_values[-TIMED:]:
        rule.test_one(p)
    results[name] = 1e6 * (time.perf_counter() - started) / TIMED, len(json.dumps(rule.snapshot()))
print(json.dumps(results))
