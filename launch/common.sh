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
