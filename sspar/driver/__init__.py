"""From a problem and its options to a checked result: choose a method, run it, restate its answer."""
