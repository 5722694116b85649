#!/bin/bash
# The tables and figures of a run. Add your own scripts, like those in analysis/, at the end.
#
#     sbatch slurm/report.sbatch DIR
#
#SBATCH --job-name=mpijeans-report
#SBATCH --ntasks=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00

set -e
mpijeans report -- "${1:?give an output folder}"
