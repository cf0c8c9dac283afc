"""Envelopes that tools put around a result, recognised so that a dead letter can say what to do."""

from typing import Any

from fdrstream.events.json_text import parse_strictly

_MARKS = (b'"payload"', b'"after"', b'"specversion"')


def envelope_hint(text: bytes) -> str:
    """The end of a dead letter's detail, or nothing."""
    if not any(mark in text for mark in _MARKS):
        return ""
    payload = parse_strictly(text)
    if not isinstance(payload, dict):
        return ""
    if _is_change(payload):
        return _hint("a Debezium change event", "after", "debezium")
    if payload.keys() >= {"schema", "payload"}:
        if _is_change(payload["payload"]):
            return _hint("a Debezium change event with its schema", "payload.after", "debezium")
        return _hint("Kafka Connect's envelope of schema and payload", "payload", "connect")
    if "specversion" in payload:
        return _hint("a CloudEvent", "data", "cloudevents")
    return ""


def _is_change(payload: Any) -> bool:
    return isinstance(payload, dict) and payload.keys() >= {"op", "after"}


def _hint(what: str, inside: str, example: str) -> str:
    return (
        f'; it looks like {what}: under [mapping], set p_value = "{inside}.p_value" and '
        f"likewise stream and id, as in examples/{example}.toml"
    )
