"""The solvers whose answers are proofs. Each yields valid enclosures until it is stopped."""
