"""The `slot` that a user's policy sees, and how the slot loop calls that policy."""
