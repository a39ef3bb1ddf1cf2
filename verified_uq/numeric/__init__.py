"""Searches and estimates in plain doubles. Nothing here can make a certified result."""
