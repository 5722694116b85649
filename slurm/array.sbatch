#!/bin/bash
# Many objects. LIST names one job file on each line, and element N of the array runs line N.
# The results of PATH/NAME.toml go to PATH/NAME.results.
#
#     sbatch --array=1-"$(grep -c '' LIST)" slurm/array.sbatch LIST
#
# Each element stops before its time limit and requeues itself. run.sbatch explains the settings.
#
#SBATCH --job-name=mpijeans-array
#SBATCH --output=slurm-%A_%a.out
#SBATCH --open-mode=append
#SBATCH --ntasks=5
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=USR1@120
#SBATCH --requeue

line=${SLURM_ARRAY_TASK_ID:?submit with --array}
job=$(sed -n "${line}p" < "${1:?give a list of job files}")

srun --wait=120 mpijeans run --out="${job%.toml}.results" -- "${job:?line $line of the list is empty}"
status=$?

# One element's SLURM_JOB_ID is that of the whole array, so name the element in full.
if ((status == 75 && ${SLURM_RESTART_COUNT:-0} < 20)); then
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$line"
fi
exit "$status"
