#!/bin/bash
# Strong scaling of 4-hour dispatch (configs/ed4.yaml): five iterations on 1, 2, 4... ranks, up to the whole allocation.
#
#   sbatch jobs/scaling.slurm
#   sbatch --nodes=8 --ntasks-per-node=8 --cpus-per-task=4 jobs/scaling.slurm --scenarios 2048 --layouts 8x4,16x4,32x4,64x4
#
# Run it from the checkout after `make install`. Further arguments, such as --weak, go to `sspar scale`.
# Results go to runs/scaling-JOBID.
#
# The papers' sizes: five iterations with 32,768 scenarios on 4,096 to 32,768 nodes of 4 cores, at 96% efficiency.

#SBATCH --job-name=scaling
#SBATCH --mincpus=2
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append

source "${SSPAR_ROOT:-.}/jobs/launch.sh" || { echo "submit from the checkout, or set SSPAR_ROOT" >&2; exit 2; }
find_run "$@"

# The warning (USR1) comes to this shell. After the requeue, the study keeps the layouts that it has measured.
warned=
trap 'warned=yes' USR1
"$sspar" scale "$root/configs/ed4.yaml" --iterations 5 --set "resources.threads=${SLURM_CPUS_PER_TASK:-1}" \
    --out="$run" --resume "$@" &
study=$!
wait $study
code=$?
if [ "$warned" ]; then
    [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ] && scontrol requeue "$SLURM_JOB_ID"
    wait $study
    code=$?
fi
exit $code
