"""Whose fault it is decides what happens: a record's is a dead letter, the registry's a wait."""

from fdrstream.errors import Failure
from fdrstream.events.records import Reason, Refusal


class RegistryUnavailable(Failure):
    """No record is at fault, so none may be refused."""


class UnknownSchema(Exception):
    """The registry itself says that it has no such schema."""


class UnusableSchema(Exception):
    """No record of this schema can be read."""


class Refused(Exception):
    """From inside a reader, for a record that has a better reason than `undecodable`."""

    def __init__(self, reason: Reason, detail: str) -> None:
        self.refusal = Refusal(reason, detail)
