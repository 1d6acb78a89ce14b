#!/bin/bash
#SBATCH --ntasks=1
#SBATCH --output=@@collect_log@@
#SBATCH --open-mode=append
@@collect_directives@@
@@setup@@
@@cache@@

exec @@python@@ -m sweep collect @@out@@ --job @@job@@
