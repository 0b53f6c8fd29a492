#!/usr/bin/env bash
# One machine with NVIDIA GPUs. One process drives all of them, or those in CUDA_VISIBLE_DEVICES.
#
#   launch/gpus.sh [--dry-run] train --config=adindrnn --config.data.source=DIR
#   launch/gpus.sh [--dry-run] sweep ablation --workdir runs/ablation --config.data.source=DIR
source "$(dirname "$0")/common.sh"

# Naming the platform makes a missing driver an error, where JAX would fall back to the CPU.
run exec env JAX_PLATFORMS=cuda,cpu XLA_PYTHON_CLIENT_MEM_FRACTION=0.9 "$PYTHON" -m seizure_jax "$@"
