"""Choosing a procedure: comparison on a file, and simulation."""
