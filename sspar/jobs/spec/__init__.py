"""The job spec: its keys, its reader, and what is generated from its declarations."""
