"""What every file format is read into."""

from dataclasses import dataclass, field

from fdrstream.events.records import Refusal


@dataclass
class Rows:
    """Rows as JSON records, like those on the input topic."""

    lines: list[int]
    values: list[bytes]
    # By position: rows that are broken in a way that their JSON cannot show.
    broken: dict[int, Refusal] = field(default_factory=dict)
