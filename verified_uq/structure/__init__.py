"""Solvers that use a formula's structure, for models with many inputs."""
