#!/bin/bash
# One job over many ranks. It stops two minutes before its time limit, requeues itself and resumes.
#
#     sbatch slurm/run.sbatch JOB.toml DIR [options of `mpijeans run`]
#
# Submit from a shell in which `mpijeans doctor` passes. If the site's default does not suit your MPI
# library, first export SLURM_MPI_TYPE=pmi2 (MPICH) or SLURM_MPI_TYPE=pmix (Open MPI).
#
#SBATCH --job-name=mpijeans
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

job=${1:?give a job file}
out=${2:?give an output folder}

# --wait ends the step if a rank dies. --kill-on-bad-exit would too, but can turn status 75 into 137.
srun --wait=120 mpijeans run --out="$out" "${@:3}" -- "$job"
status=$?

# 75 means stopped early. The cap is for a task that can never fit in the time limit.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
