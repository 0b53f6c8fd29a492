#!/usr/bin/env bash
# A hyperparameter search run by Weights & Biases, over the keys in wandb_sweep.yaml. From the checkout's root:
#
#   launch/wandb_sweep.sh [--dry-run] create
#   launch/wandb_sweep.sh [--dry-run] agent ENTITY/PROJECT/SWEEP_ID --config=adindrnn --config.data.source=DIR
#
# Start an agent on each machine. Every trial is a whole run, in runs/wandb/.
source "$(dirname "$0")/common.sh"

case $1 in
create) run "$PYTHON" -m wandb sweep --project="${WANDB_PROJECT:-seizure_jax}" "$(dirname "$0")/wandb_sweep.yaml" ;;
agent) run env SEIZURE_JAX_TRIAL_FLAGS="$(quoted "${@:3}")" "$PYTHON" -m wandb agent "${2:?is the id that create printed}" ;;
trial) # what the agent calls
  eval "flags=($SEIZURE_JAX_TRIAL_FLAGS)"
  run exec "$PYTHON" -m seizure_jax train --workdir="runs/wandb/$WANDB_RUN_ID" "${flags[@]}" "${@:2}"
  ;;
*) echo "error: expected create or agent; got $1." >&2 && exit 1 ;;
esac
