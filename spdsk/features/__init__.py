"""Signals to matrices, and matrices to vectors."""
