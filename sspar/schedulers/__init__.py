"""Launch a job in the background or through Slurm, follow it and stop it."""
