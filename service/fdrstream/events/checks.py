"""What an event must meet beyond its fields' types: a stream, and a decision that will fit."""

from collections import Counter

import msgspec

from fdrstream.events.decoded import Decoded
from fdrstream.events.incoming import Incoming
from fdrstream.events.items import Items
from fdrstream.events.mapping import NAME_FIELDS
from fdrstream.events.paths import Path
from fdrstream.events.records import MAX_NAME_LENGTH, Event, Reason, Refusal

# Written again, a record's fields take at most this many times its size.
GROWTH = 16
# So many records' worth may the items of one record have in all.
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


def overgrown(
    items: Items, paths: list[Path], sizes: list[int], max_tests: int, max_bytes: int
) -> dict[int, Refusal]:
    """Records of too many items, or whose items share a field that would multiply too far."""
    refusals, limit = {}, _FAN_OUT * max_bytes
    counts = Counter(() if type(items.rows) is range else items.rows)
    end, columns = 0, None
    for row, count in counts.items():
        end += count
        if count > max_tests:
            detail = f"the record has over {max_tests} items, which is limits.max_tests_per_record"
            refusals[row] = Refusal(Reason.TOO_LARGE, detail)
        elif count > _FAN_OUT and count * sizes[row] > limit:
            columns = columns or [items.column(path) for path in paths if items.has(path)]
            if (size := sum(_bytes_in(column[end - count : end]) for column in columns)) > limit:
                refusals[row] = too_large("with all that they share, the items have", size, limit)
    return refusals


def _bytes_in(values: list[object]) -> int:
    """Each object is measured once, however often it stands there."""
    distinct = dict(zip(map(id, values), values, strict=True))
    repeats = Counter(map(id, values))
    return sum(len(msgspec.json.encode(value)) * repeats[at] for at, value in distinct.items())


def check_echoes(events: list[Event | Refusal], largest_record: int, max_bytes: int) -> None:
    if _MOST_NAME_BYTES + GROWTH * largest_record <= max_bytes:
        return
    for at, e in enumerate(events):
        if type(e) is Event:
            size = len(msgspec.json.encode((e.stream, e.stream, e.id, e.timestamp, e.metadata)))
            if size > max_bytes:
                what = "in the decision, names, timestamp and metadata take"
                events[at] = too_large(what, size, max_bytes)
