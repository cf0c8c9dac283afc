"""Every stored format: the state topic, events in transit, and SQLite files."""
