#!/bin/bash
# Economic dispatch over 24 hours (configs/ed24.yaml). As it stands: 16 scenarios, for two cores and 16 GB.
#
#   sbatch jobs/ed24.slurm
#   sbatch --nodes=32 --ntasks-per-node=8 --cpus-per-task=4 jobs/ed24.slurm --scenarios 8192
#
# Run it from the checkout after `make install`. The allocation gives the layout: a rank for each task, or without
# a number of tasks as many as fit, with --cpus-per-task threads each. Further arguments go to `sspar solve`.
# Results go to runs/ed24-JOBID.
#
# The papers' sizes: 24-hour scenarios of over 100,000 variables each, 3.5 billion in all, were timed on 32,768 nodes
# of 4 cores. With 4 hours, 8,192 scenarios (115 million variables) were solved on as many nodes in 4 h 10 min.

#SBATCH --job-name=ed24
#SBATCH --mincpus=2
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

source "${SSPAR_ROOT:-.}/jobs/launch.sh" || { echo "submit from the checkout, or set SSPAR_ROOT" >&2; exit 2; }
solve "$root/configs/ed24.yaml" "$@"
