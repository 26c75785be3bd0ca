"""The job spec, the runner and the run directory."""
