"""The classical classifiers, one family per file."""
