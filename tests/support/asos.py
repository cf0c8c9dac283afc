"""The looks of the ASOS Digital Experiments Dataset (Liu, Cardoso, Couturier and McCoy, 2021)."""

import csv
import gzip


def asos_looks(data, plan):
    """Events in the file's order. A plan, `progress` or `planned_n`, comes from the last look."""
    with gzip.open(data / "asos_looks.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    events, days = [], [float(row.pop("days_since_start")) for row in rows]
    for row in rows:
        names = {"stream": row.pop("stream"), "id": row.pop("id").rpartition("-look")[0]}
        events.append(names | {field: float(text) for field, text in row.items() if text})
    last = {event["id"]: row for row, event in enumerate(events)}
    for row, event in enumerate(events):
        end = last[event["id"]]
        event["final"] = row == end
        if plan == "progress":
            event["progress"] = days[row] / days[end]
        elif plan == "planned_n":
            event["planned_n"] = events[end]["control_n"] + events[end]["treatment_n"]
    return events
