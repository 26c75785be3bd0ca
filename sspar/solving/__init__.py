"""The services that every method stands on: control, recovery, verdicts and the memory model."""
