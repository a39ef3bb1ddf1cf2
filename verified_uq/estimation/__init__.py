"""Answers that are not proofs: for black boxes, on request, and beside a wide enclosure."""
