#!/bin/sh
# One task of a campaign's job array. All else comes as arguments, so no text becomes shell code.
assignment="$1/$SLURM_ARRAY_TASK_ID" program="$2" subcommand="$3"
shift 3
export RAYON_NUM_THREADS="${SLURM_CPUS_ON_NODE:-1}"
exec "$program" "$subcommand" --assignment "$assignment" "$@" >"$assignment.out" 2>&1
