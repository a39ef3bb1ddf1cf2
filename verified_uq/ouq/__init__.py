"""Bounds over every law that has given moments."""
