#!/bin/bash
# A whole catalogue in one job. It stops two minutes before its time limit, requeues itself and resumes.
#
#     sbatch slurm/catalogue.sbatch SYSTEMS.csv DIR --system cluster --brightness FILE --dispersion FILE
#
# The words after DIR are options of `mpijeans fit`. Up to four ranks for each system can be kept busy.
# If some systems fail, the others finish, the log names the causes, and the job ends as FAILED.
# run.sbatch explains the settings.
#
#SBATCH --job-name=mpijeans-catalogue
#SBATCH --ntasks=32
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

systems=${1:?give a catalogue of systems}
out=${2:?give an output folder}

resume_later() {
    ((${SLURM_RESTART_COUNT:-0} < 20)) && scontrol requeue "$SLURM_JOB_ID"
    exit 75
}

srun --wait=120 mpijeans fit --catalogue="$systems" --out="$out" "${@:3}" &
step=$!
trap 'kill -USR1 $step; timeout "${MPIJEANS_GRACE:-75}" tail --pid=$step -f /dev/null || resume_later' USR1
wait $step || wait $step
status=$?

if ((status == 75)) || { ((status > 128)) && mpijeans status -- "$out" | grep -q "stopped early"; }; then
    resume_later
fi
exit "$status"
