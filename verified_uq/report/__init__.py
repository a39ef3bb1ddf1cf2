"""Showing results: as text, as JSON, and while they are on their way."""
