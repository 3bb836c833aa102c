"""MOABB's datasets and evaluations."""
