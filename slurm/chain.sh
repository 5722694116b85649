#!/bin/bash
# Sweep, gather, fits and report as four jobs. Each starts once the one before has succeeded.
#
#     slurm/chain.sh JOB.toml DIR [sbatch options for the sweep and the fits, such as --ntasks=200]
#
# It prints each job's name and id. Export SBATCH_ACCOUNT, SBATCH_PARTITION or SBATCH_MEM_PER_CPU to set
# those for all four.

set -e
job=${1:?give a job file}
out=${2:?give an output folder}
scripts=$(dirname -- "$0")
after=()

submit() {
    id=$(sbatch --parsable --job-name="mpijeans-$1" "${after[@]}" "${@:2}")
    id=${id%%;*}
    after=(--dependency="afterok:$id" --kill-on-invalid-dep=yes)
    echo "$1 $id"
}

submit sweep "${@:3}" "$scripts/run.sbatch" "$job" "$out" --stage sweep
submit gather --ntasks=1 "$scripts/run.sbatch" "$job" "$out" --stage gather
submit fits "${@:3}" "$scripts/run.sbatch" "$job" "$out"
submit report "$scripts/report.sbatch" "$out"
