"""Solution methods behind one interface."""
