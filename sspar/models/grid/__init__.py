"""Economic dispatch and unit commitment on a DC network."""
