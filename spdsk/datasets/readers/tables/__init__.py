"""Text exports with a row per sample."""
