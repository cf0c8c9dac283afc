"""What an event must meet beyond its fields' types: a stream, and a decision that will fit."""

from collections import Counter
from itertools import groupby
from operator import itemgetter

import msgspec

from fdrstream.events.decoded import Decoded, Test
from fdrstream.events.incoming import Incoming
from fdrstream.events.mapping import NAME_FIELDS
from fdrstream.events.records import MAX_NAME_LENGTH, Event, Reason, Refusal

# Written again, a record's fields take at most this many times its size.
GROWTH = 16
# So many records' worth may one record's decisions echo in all.
_FAN_OUT = 16
_MOST_NAME_BYTES = 20_000  # a stream twice and an id, with every character escaped


def too_large(what: str, size: int, limit: int) -> Refusal:
    return Refusal(Reason.TOO_LARGE, f"{what} {size} bytes; the limit is {limit}")


def has_evidence(e: Event) -> bool:
    """A p-value, an e-value or a complete summary."""
    if e.p_value is not None or e.z_statistic is not None or e.e_value is not None:
        return True
    if e.t_statistic is not None and e.degrees_of_freedom is not None:
        return True
    if e.control_n is None or e.treatment_n is None:
        return False
    if e.control_successes is not None and e.treatment_successes is not None:
        return True
    return None not in (e.control_mean, e.control_variance, e.treatment_mean, e.treatment_variance)


def lacks_evidence(event: Event) -> bool:
    """Whatever its stream's procedure: one for looks takes some events without any."""
    return not has_evidence(event) and event.type not in ("start", "cancel")


def complete_names(decoded: Decoded, records: Incoming) -> None:
    events, most = decoded.events, MAX_NAME_LENGTH
    odd = [
        (at, e)
        for at, e in enumerate(events)
        if type(e) is Event and not (0 < len(e.stream) <= most and len(e.id) <= most)  # type: ignore[arg-type]
    ]
    keys: dict[int, str | Refusal] = {}
    for at, event in odd:
        if not event.stream:
            if (row := decoded.rows[at]) not in keys:
                keys[row] = records.key_text(row)
            if isinstance(name := keys[row], Refusal):
                events[at] = name
                continue
            event.stream, event.keyed = name, True
        for field in NAME_FIELDS:
            if (length := len(getattr(event, field))) > most:
                detail = f"{field} has {length} characters; the limit is {most}"
                events[at] = Refusal(Reason.TOO_LARGE, detail)
                break


def within_limits(decoded: Decoded, largest_record: int, max_bytes: int) -> Decoded:
    """Each decision must fit, and a field that items share must not multiply without bound."""
    each = _MOST_NAME_BYTES + GROWTH * largest_record
    crowd = 1 if type(decoded.rows) is range else max(Counter(decoded.rows).values(), default=1)
    if each <= max_bytes and each * crowd <= _FAN_OUT * max_bytes:
        return decoded
    records = (list(tests) for _, tests in groupby(decoded.tests(), itemgetter(1)))
    return decoded.with_tests([test for tests in records for test in _fitting(tests, max_bytes)])


def _fitting(tests: list[Test], max_bytes: int) -> list[Test]:
    total, echo = 0, "names, timestamp and metadata take"
    for at, (e, row, item) in enumerate(tests):
        if type(e) is Event:
            size = len(msgspec.json.encode((e.stream, e.stream, e.id, e.timestamp, e.metadata)))
            if size > max_bytes:
                tests[at] = too_large(f"in the decision, {echo}", size, max_bytes), row, item
            if (total := total + size) > _FAN_OUT * max_bytes and item is not None:
                what = f"in the decisions of all items, {echo} over"
                return [(too_large(what, total, _FAN_OUT * max_bytes), row, None)]
    return tests
