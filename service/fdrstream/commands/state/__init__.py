"""`fdrstream state ...`: copying, restoring and changing what a group has stored."""
