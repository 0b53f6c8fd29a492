#!/usr/bin/env bash
# Submits a job that saves and requeues itself when it is pre-empted or reaches its time limit.
#
#   NODES=2 GPUS=4 launch/slurm.sh [--dry-run] train --config=adindrnn --config.data.source=DIR
#   SHARDS=4 launch/slurm.sh [--dry-run] sweep depth --workdir runs/depth --config.data.source=DIR
#
# NODES (1), GPUS per node (1; 0 for none), CPUS per node (8), MEMORY (64G), TIME (12:00:00).
# SHARDS makes a sweep a job array. Slurm's own SBATCH_PARTITION and SBATCH_ACCOUNT apply.
source "$(dirname "$0")/common.sh"
: "${NODES:=1}" "${GPUS:=1}" "${CPUS:=8}" "${MEMORY:=64G}" "${TIME:=12:00:00}" "${SHARDS:=1}"

options=(--job-name=seizure-jax --nodes="$NODES" --ntasks-per-node=1 --cpus-per-task="$CPUS" --mem="$MEMORY")
options+=(--time="$TIME" --requeue --signal=TERM@180 --open-mode=append)
command=$(quoted "$PYTHON" -m seizure_jax "$@")
if ((GPUS > 0)); then
  options+=(--gpus-per-node="$GPUS")
fi
if ((NODES > 1)); then
  # Without local_ids, JAX gives each process one GPU.
  ids=$(for ((k = 0; k < GPUS; k++)); do printf '%d,' "$k"; done)
  command+=" --config.devices.coordinator=auto --config.devices.local_ids=${ids%,}"
fi
if ((SHARDS > 1)); then
  [[ $1 == sweep ]] || { echo "error: SHARDS applies to a sweep only." >&2; exit 1; }
  options+=(--array="0-$((SHARDS - 1))")
  command+=" --shard=\$SLURM_ARRAY_TASK_ID/$SHARDS"
fi

job="#!/usr/bin/env bash
$(printf '#SBATCH %s\n' "${options[@]}")
srun --cpus-per-task=$CPUS $command
status=\$?
if [[ \$status == 143 ]]; then scontrol requeue \"\$SLURM_JOB_ID\"; fi  # it saved on SIGTERM
exit \$status"

if $dry_run; then echo "$job"; else sbatch <<<"$job"; fi
