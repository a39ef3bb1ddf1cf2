"""Arithmetics that enclose: double intervals, precise spans, Taylor and Bernstein forms."""
