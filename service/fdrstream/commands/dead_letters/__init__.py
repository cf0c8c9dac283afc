"""`dead-letters`: seeing what could not be tested, and publishing it again."""
