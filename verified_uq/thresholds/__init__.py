"""Quantiles and CDFs, from probabilities at thresholds (proofs/thresholds.md)."""
