"""The run and the plot of `pixro sim`."""
