"""Avro and Protobuf records as JSON text, by way of a schema registry. Start with `codecs.py`."""
