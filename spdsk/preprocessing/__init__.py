"""From a continuous signal to trials: recipe, channels, filters, markers and cutting."""
