"""One file format per module. A continuous recording becomes MNE's Raw, whatever its format."""
