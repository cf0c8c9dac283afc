"""Users' files and tables as events, and back again with their decisions. Start at `reading.py`."""
