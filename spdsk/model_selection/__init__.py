"""Inner folds, searches, and work shared between folds."""
