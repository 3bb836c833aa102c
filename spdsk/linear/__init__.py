"""Ridge, softmax and LDA solvers, on plain arrays."""
