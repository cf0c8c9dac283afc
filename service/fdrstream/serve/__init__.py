"""The Kafka runner. `session.py` holds the transaction loop."""
