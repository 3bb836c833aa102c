"""Tables, plots and the HTML page, from plain DataFrames and arrays."""
