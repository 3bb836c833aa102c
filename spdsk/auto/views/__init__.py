"""Views of a broadband trial: its rhythms, its evoked waveform and its response to flicker."""
