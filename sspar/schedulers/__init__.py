"""Launch a job in the background or through Slurm, follow it, stop it, and run scaling studies."""
