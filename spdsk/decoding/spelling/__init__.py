"""From the flashes of a speller to its letters."""
