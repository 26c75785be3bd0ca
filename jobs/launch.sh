# What the job scripts in this folder share. They source it from the checkout, or from $SSPAR_ROOT.
# Load the site's MPI before sbatch, which passes the environment on, or add `module load` lines here.

root=${SSPAR_ROOT:-.}
sspar=$root/.venv/bin/sspar
[ -x "$sspar" ] || sspar=$(command -v sspar) || {
    echo "sspar is not installed: run \`make install\` in the checkout" >&2
    exit 2
}
max_requeues=${SSPAR_MAX_REQUEUES:-3}

# find_run ARGUMENTS...: set `run` to the value of --out, else to a directory named after the job.
find_run() {
    run=runs/${SLURM_JOB_NAME//[^A-Za-z0-9_.-]/_}-${SLURM_JOB_ID:?submit this file with sbatch}
    while [ $# -gt 0 ]; do
        case $1 in
            --out) run=$2 ;;
            --out=*) run=${1#--out=} ;;
        esac
        shift
    done
}

# solve SPEC ARGUMENTS...: solve on the whole allocation, or continue from the checkpoint after a requeue.
solve() {
    local threads=${SLURM_CPUS_PER_TASK:-1} pmi
    find_run "$@"
    # Where sbatch was given no number of tasks, the ranks fill the CPUs of each node.
    if [ -z "$SLURM_NTASKS$SLURM_NTASKS_PER_NODE" ]; then
        export SLURM_NTASKS=$((SLURM_JOB_NUM_NODES * (SLURM_CPUS_ON_NODE / threads)))
    fi
    pmi=$("$sspar" doctor --pmi) || exit
    # One rank for each task, bound to the cores of its threads. If a rank dies, srun ends the others.
    srun --mpi="$pmi" --cpus-per-task="$threads" --cpu-bind=cores --kill-on-bad-exit=1 \
        "$sspar" solve --threads "$threads" --out="$run" --resume "$@"
    # After the warning (USR1) the ranks save a checkpoint and stop. This requeues the job, or ends it with the run's code.
    exec "$sspar" wrap-up --exit-code $? --max-requeues "$max_requeues" -- "$run"
}
