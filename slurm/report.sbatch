#!/bin/bash
# The tables and figures of a run. Add your own scripts, like those in analysis/, at the end.
#
#     sbatch slurm/report.sbatch DIR
#
# For a catalogue, add --ntasks=N to sbatch's options, and the ranks share out its systems.
# A rank needs up to 2 GB. If the site gives less, add --mem-per-cpu=2G.
#
#SBATCH --job-name=mpijeans-report
#SBATCH --ntasks=1
#SBATCH --time=00:30:00

set -e
srun --kill-on-bad-exit mpijeans report -- "${1:?give an output folder}"
