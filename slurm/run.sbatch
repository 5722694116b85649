#!/bin/bash
# One job over many ranks. It stops two minutes before its time limit, requeues itself and resumes.
#
#     sbatch slurm/run.sbatch JOB.toml DIR [options of `mpijeans run`]
#
# Submit from a shell in which `mpijeans doctor` passes. If the site's default does not suit your MPI
# library, first export SLURM_MPI_TYPE=pmi2 (MPICH) or SLURM_MPI_TYPE=pmix (Open MPI).
# A rank needs up to 1 GB. If the site gives less, add --mem-per-cpu=1G or --mem to sbatch's options.
# Neither is set here, since Slurm would then refuse the other.
#
#SBATCH --job-name=mpijeans
#SBATCH --ntasks=32
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

job=${1:?give a job file}
out=${2:?give an output folder}

requeue() {
    # The cap is for a task that can never fit in the time limit.
    ((${SLURM_RESTART_COUNT:-0} < 20)) && scontrol requeue "$SLURM_JOB_ID"
    exit 75
}

# --wait ends the step if a rank dies. --kill-on-bad-exit would too, but can turn status 75 into 137.
srun --wait=120 mpijeans run --out="$out" "${@:3}" -- "$job" &

# Pass Slurm's warning on. Finished work is stored at once, so a task that outlasts the grace is not waited for.
trap 'kill -USR1 $!; timeout "${MPIJEANS_GRACE:-75}" tail --pid=$! -f /dev/null || requeue' USR1
# The warning cuts the first wait short.
wait $! || wait $!
status=$?

# 75 means stopped early. srun reports a signal instead if a frozen rank had to be killed.
((status > 128)) && mpijeans status -- "$out" | grep -q "stopped early" && status=75
((status == 75)) && requeue
exit "$status"
