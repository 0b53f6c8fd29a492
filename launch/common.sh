# Sourced by each launcher. Takes a leading --dry-run off its arguments.
set -euo pipefail

PYTHON=${PYTHON:-python}
dry_run=false
if [[ ${1:-} == --dry-run ]]; then
  dry_run=true
  shift
fi
if [[ $# == 0 || $1 == --help ]]; then
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" # the launcher's opening comment
  exit $(($# == 0))
fi

quoted() {
  local words
  words=$(printf '%q ' "$@")
  echo "${words% }"
}

run() {
  if $dry_run; then quoted "$@"; else "$@"; fi
}

# Without these flags, XLA picks a GPU's kernels by timing them and adds in any order, so no two runs are the same.
gpu_environment=(env "JAX_PLATFORMS=cuda,cpu" XLA_PYTHON_CLIENT_MEM_FRACTION="${XLA_PYTHON_CLIENT_MEM_FRACTION:-0.9}")
if [[ ${DETERMINISTIC:-1} != 0 ]]; then
  gpu_environment+=(XLA_FLAGS="--xla_gpu_exclude_nondeterministic_ops=true --xla_gpu_autotune_level=0${XLA_FLAGS:+ $XLA_FLAGS}")
fi

# Takes the command that starts Python. Where no NVIDIA device is visible, JAX passes over cuda without a word.
require_gpu() {
  if [[ $("$@" -c 'import jax; print(jax.default_backend())') == cpu ]]; then
    echo "error: JAX finds no NVIDIA GPU on $HOSTNAME, and would train on the CPU. Check nvidia-smi." >&2
    exit 1
  fi
}
