"""The estimators that train the models of `spdsk.nn`, one paper per file."""
