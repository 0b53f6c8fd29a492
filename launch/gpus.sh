#!/usr/bin/env bash
# One machine with NVIDIA GPUs. One process drives all of them, or those in CUDA_VISIBLE_DEVICES.
#
#   launch/gpus.sh [--dry-run] train --config=adindrnn --config.data.source=DIR
#   launch/gpus.sh [--dry-run] sweep ablation --workdir runs/ablation --config.data.source=DIR
#
# DETERMINISTIC=0 lets XLA tune its kernels, and gives up resuming bit for bit.
source "$(dirname "$0")/common.sh"

$dry_run || require_gpu "${gpu_environment[@]}" "$PYTHON"
run exec "${gpu_environment[@]}" "$PYTHON" -m seizure_jax "$@"
