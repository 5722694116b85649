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
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue

line=${SLURM_ARRAY_TASK_ID:?submit with --array}
job=$(sed -n "${line}p" < "${1:?give a list of job files}")

requeue() {
    # One element's SLURM_JOB_ID is that of the whole array, so name the element in full.
    ((${SLURM_RESTART_COUNT:-0} < 20)) && scontrol requeue "${SLURM_ARRAY_JOB_ID}_$line"
    exit 75
}

: "${job:?line $line of the list is empty}"
out=${job%.toml}.results
srun --wait=120 mpijeans run --out="$out" -- "$job" &
trap 'kill -USR1 $!; timeout "${MPIJEANS_GRACE:-75}" tail --pid=$! -f /dev/null || requeue' USR1
wait $! || wait $!
status=$?

((status > 128)) && mpijeans status -- "$out" | grep -q "stopped early" && status=75
((status == 75)) && requeue
exit "$status"
