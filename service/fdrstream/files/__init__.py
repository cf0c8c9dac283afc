"""Users' files as batches of JSON records, and state kept in SQLite."""
