"""Solvers of one slot, as functions of arrays."""
