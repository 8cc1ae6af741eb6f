"""Writes selections in other formats, a chunk at a time."""
