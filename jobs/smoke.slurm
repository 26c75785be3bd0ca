#!/bin/bash
# A dispatch that takes seconds (configs/smoke.yaml): try a new installation with it, on more than one node too.
#
#   sbatch jobs/smoke.slurm
#   sbatch --nodes=2 jobs/smoke.slurm
#
# Run it from the checkout after `make install`. The allocation gives the layout: a rank for each task, or without
# a number of tasks as many as fit, with --cpus-per-task threads each. Further arguments go to `sspar solve`.
# Results go to runs/smoke-JOBID.

#SBATCH --job-name=smoke
#SBATCH --mincpus=2
#SBATCH --time=00:10:00
#SBATCH --signal=USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

source "${SSPAR_ROOT:-.}/jobs/launch.sh" || { echo "submit from the checkout, or set SSPAR_ROOT" >&2; exit 2; }
solve "$root/configs/smoke.yaml" "$@"
