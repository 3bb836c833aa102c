"""From a study to a fitted model, and how well that model will do."""
