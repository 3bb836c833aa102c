"""From predictions to scores and statistics."""
