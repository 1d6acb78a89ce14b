#!/bin/bash
#SBATCH --array=0-0
#SBATCH --ntasks=1
#SBATCH --output="/tmp/study/output/jobs/20261225-223057-05f438/shard-%a.log"
#SBATCH --open-mode=append
#SBATCH --time=1:00:00
#SBATCH --cpus-per-task=1
#SBATCH --mem=1G


# Compiled kernels stay on the node: a cache shared over a network file system can race.
if [ -z "${SLICESWEEP_CACHE:-}" ]; then
    export SLICESWEEP_CACHE="${TMPDIR:-/tmp}/slicesweep-$(id -u)"
    mkdir -p -m 700 "$SLICESWEEP_CACHE"
    [ -O "$SLICESWEEP_CACHE" ] || SLICESWEEP_CACHE=$(mktemp -d)
fi

exec python -m sweep shard /tmp/study/output/jobs/20261225-223057-05f438/plan.json "$SLURM_ARRAY_TASK_ID" "$SECONDS"
