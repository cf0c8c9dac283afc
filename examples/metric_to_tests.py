"""Turn a metric into one test per point: is it above its recent past?

python examples/metric_to_tests.py | fdrstream publish -
"""

import json
import math
import random
import statistics

WINDOW = 60

# Stands in for your monitoring system: a steady latency, with a spike at the end.
noise = random.Random(1)
latencies = [noise.gauss(200, 10) for _ in range(300)] + [290]

for minute in range(WINDOW, len(latencies)):
    past = latencies[minute - WINDOW : minute]
    error = statistics.stdev(past) * math.sqrt(1 + 1 / WINDOW)
    test = {
        "stream": "alerts/checkout-latency",
        "id": f"minute-{minute}",
        "t_statistic": (latencies[minute] - statistics.mean(past)) / error,
        "degrees_of_freedom": WINDOW - 1,
        "alternative": "greater",
    }
    print(json.dumps(test))
