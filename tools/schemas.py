"""Writes docs/schemas from the models: `make schemas`."""

import json
from importlib.metadata import version
from pathlib import Path

from fdrstream.config.kafka import KafkaSettings
from fdrstream.events.models import DecisionEvent, ResultEvent
from fdrstream.events.records import Reason

FOLDER = Path(__file__).parents[1] / "docs" / "schemas"
DIALECT = {"$schema": "http://json-schema.org/draft-07/schema#"}  # the one that AsyncAPI reads
NUMBER = {"type": "string", "pattern": "^[0-9]+$"}


def _schema(model):
    text = json.dumps(model.model_json_schema()).replace("$defs", "definitions")
    return DIALECT | json.loads(text)


def _result():
    """One test, several under `tests`, or an array of them."""
    schema, items = _schema(ResultEvent), {"items": {"$ref": "#"}}
    inherit = "Where the record has no evidence: a list of tests, which inherit its other fields."
    schema["properties"]["tests"] = {"description": inherit}
    return schema | items | {"type": ["object", "array"], "minItems": 1}


def _dead_letter_headers():
    always = {
        "fdrstream.reason": {"enum": list(map(str, Reason))},
        "fdrstream.detail": {"type": "string", "description": "Names the field and the cause."},
        "fdrstream.topic": {"type": "string"},
        "fdrstream.partition": NUMBER,
        "fdrstream.offset": NUMBER,
    }
    sometimes = {
        "fdrstream.item": NUMBER,
        "fdrstream.item_of": {"type": "string", "description": "The list that the item is of."},
        "fdrstream.record": {
            "const": "earlier",
            "description": "An earlier letter has the record.",
        },
        "fdrstream.cut": NUMBER | {"description": "If cut: the original size in bytes."},
        "fdrstream.headers_dropped": NUMBER,
    }
    its_own = {"type": ["string", "null"], "description": "The record's own headers."}
    shape = {
        "required": list(always),
        "properties": always | sometimes,
        "additionalProperties": its_own,
    }
    return DIALECT | {"title": "DeadLetterHeaders", "type": "object", **shape}


def _asyncapi():
    kafka = KafkaSettings()
    keyed = {"bindings": {"kafka": {"key": {"type": "string", "description": "The stream."}}}}
    echoed = {"contentType": "application/octet-stream", "summary": "The original key and value."}
    channels = {
        "results": (kafka.input_topic, {"payload": {"$ref": "result.json"}, **keyed}),
        "decisions": (kafka.output_topic, {"payload": {"$ref": "decision.json"}, **keyed}),
        "deadLetters": (
            kafka.dead_letter_topic,
            {"headers": {"$ref": "dead-letter.json"}, **echoed},
        ),
    }
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "fdrstream",
            "version": version("fdrstream"),
            "description": "Consume what it sends with isolation.level=read_committed.",
        },
        "defaultContentType": "application/json",
        "channels": {
            name: {"address": topic, "messages": {"record": message}}
            for name, (topic, message) in channels.items()
        },
        "operations": {
            name: {
                "action": "receive" if name == "results" else "send",
                "channel": {"$ref": f"#/channels/{name}"},
            }
            for name in channels
        },
    }


def documents():
    return {
        "result.json": _result(),
        "decision.json": _schema(DecisionEvent),
        "dead-letter.json": _dead_letter_headers(),
        "asyncapi.json": _asyncapi(),
    }


if __name__ == "__main__":
    for name, document in documents().items():
        (FOLDER / name).write_text(json.dumps(document, indent=2) + "\n")
