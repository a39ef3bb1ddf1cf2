"""Showing results: as text, JSON, plots and a page, and while they are on their way."""
