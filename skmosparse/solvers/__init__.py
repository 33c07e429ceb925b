"""Solvers for sparse multi-objective problems."""
