#!/bin/bash
#SBATCH --array=@@tasks@@
#SBATCH --ntasks=1
#SBATCH --output=@@array_log@@
#SBATCH --open-mode=append
@@directives@@
@@setup@@
@@cache@@

exec @@python@@ -m sweep shard @@plan@@ "$SLURM_ARRAY_TASK_ID" "$SECONDS"
