#!/bin/bash
#SBATCH --ntasks=1
#SBATCH --output=/tmp/study/output/jobs/20261225-223057-05f438/collect.log
#SBATCH --open-mode=append
#SBATCH --time=1:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=1G


exec python -m sweep collect /tmp/study/output
