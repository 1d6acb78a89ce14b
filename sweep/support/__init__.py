"""Errors, files and the validation of keys. Nothing here knows of radio."""
