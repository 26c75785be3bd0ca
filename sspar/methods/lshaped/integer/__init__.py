"""The L-shaped method on integer problems: branch and cut on the master, and scenario MIPs at its integer points."""
