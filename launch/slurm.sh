#!/usr/bin/env bash
# Submits a job that saves when it is pre-empted or nears its time limit, and goes on when it is requeued.
#
#   NODES=2 GPUS=4 launch/slurm.sh [--dry-run] train --config=adindrnn --config.data.source=DIR
#   SHARDS=4 launch/slurm.sh [--dry-run] sweep depth --workdir runs/depth --config.data.source=DIR
#
# NODES (1), GPUS per node (1; 0 for none), CPUS per node (8), MEMORY (64G), TIME (12:00:00).
# SHARDS makes a sweep a job array. Slurm's own SBATCH_PARTITION and SBATCH_ACCOUNT apply.
# DETERMINISTIC=0 lets XLA tune its GPU kernels, and gives up resuming bit for bit.
source "$(dirname "$0")/common.sh"
: "${NODES:=1}" "${GPUS:=1}" "${CPUS:=8}" "${MEMORY:=64G}" "${TIME:=12:00:00}" "${SHARDS:=1}"

options=(--job-name=seizure-jax --nodes="$NODES" --ntasks-per-node=1 --cpus-per-task="$CPUS" --mem="$MEMORY")
options+=(--time="$TIME" --requeue --open-mode=append)
python=$(quoted "$PYTHON")
check=
job_id='$SLURM_JOB_ID'
if ((GPUS > 0)); then
  options+=(--gpus-per-node="$GPUS")
  python=$(quoted "${gpu_environment[@]}" "$PYTHON")
  check="$(declare -f require_gpu)"$'\n'"require_gpu $python"
fi
command="$python -m seizure_jax $(quoted "$@")"
if ((NODES > 1)); then
  # Without local_ids, JAX gives each process one GPU.
  ids=$(for ((k = 0; k < GPUS; k++)); do printf '%d,' "$k"; done)
  command="srun --cpus-per-task=$CPUS $command --config.devices.coordinator=auto --config.devices.local_ids=${ids%,}"
  options+=(--signal=TERM@180)
else
  # One node does without srun, which answers SIGTERM by asking Slurm to kill its tasks.
  # Slurm 22.05 lets them have their KillWait all the same, if the whole job is ending.
  options+=(--signal=B:USR1@180)
fi
if ((SHARDS > 1)); then
  [[ $1 == sweep ]] || { echo "error: SHARDS applies to a sweep only." >&2; exit 1; }
  options+=(--array="0-$((SHARDS - 1))")
  command+=" --shard=\$SLURM_ARRAY_TASK_ID/$SHARDS"
  job_id='${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID' # one task's SLURM_JOB_ID names the whole array
fi

job="#!/usr/bin/env bash
$(printf '#SBATCH %s\n' "${options[@]}")
$check
# USR1 says that time is nearly up. TERM says that Slurm is ending the job, and will requeue it itself unless it was cancelled.
ending=false
trap 'signalled=true; kill -TERM \$!' USR1
trap 'signalled=true ending=true; kill -TERM \$!' TERM
$command &
task=\$!
while signalled=false; wait \$task; status=\$?; \$signalled; do :; done # a signal cuts the wait short
if [[ \$status == 143 ]] && ! \$ending; then scontrol requeue \"$job_id\"; fi # it saved on SIGTERM
exit \$status"

if $dry_run; then echo "$job"; else sbatch <<<"$job"; fi
