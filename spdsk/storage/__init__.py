"""Atomic writes, fingerprints and model files."""
