#!/usr/bin/env bash
# Runs one command on every host of a TPU pod.
#
#   TPU=NAME ZONE=ZONE launch/tpu_pod.sh [--dry-run] train --config=tdnn_lstm --workdir /mnt/runs/tdnn --config.data.source=/mnt/tusz
#
# Each host needs this package and jax[tpu] in the Python that PYTHON names there. Keep the corpus and
# the run's folder on storage that all hosts mount: any one of them may be the one that writes.
source "$(dirname "$0")/common.sh"
: "${TPU:?names the pod}" "${ZONE:?is its zone}"

remote=$(quoted env JAX_PLATFORMS=tpu,cpu "$PYTHON" -m seizure_jax "$@" --config.devices.coordinator=auto)
run gcloud compute tpus tpu-vm ssh "$TPU" --zone="$ZONE" --worker=all --command="$remote"
