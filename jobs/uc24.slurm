#!/bin/bash
# Unit commitment over 24 hours to a 0.5% gap (configs/uc24.yaml). As it stands: 64 scenarios, for two cores and 16 GB.
#
#   sbatch jobs/uc24.slurm
#   sbatch --nodes=32 --ntasks-per-node=1 --cpus-per-task=8 jobs/uc24.slurm --scenarios 256
#
# Run it from the checkout after `make install`. The allocation gives the layout: a rank for each task, or without
# a number of tasks as many as fit, with --cpus-per-task threads each. Further arguments go to `sspar solve`.
# Results go to runs/uc24-JOBID, with the schedule in commitment.csv. The papers solve the relaxation: for that, add
# --set problem.relax_integers=true.
#
# The papers' sizes: UC24, with 6,264 first-stage variables and 113,064 in each scenario, ran with 256 scenarios on
# 32 nodes of 8 cores. Relaxed commitment with 4,096 scenarios and 57 million variables ran on up to 2,048 cores.

#SBATCH --job-name=uc24
#SBATCH --mincpus=2
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append

source "${SSPAR_ROOT:-.}/jobs/launch.sh" || { echo "submit from the checkout, or set SSPAR_ROOT" >&2; exit 2; }
solve "$root/configs/uc24.yaml" "$@"
