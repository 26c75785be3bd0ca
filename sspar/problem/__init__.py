"""The two-stage problem, its scenarios, its solution and the check of that solution."""
