# shellcheck shell=bash
# What the checks have in common. They start in the root of the repository.

fail() {
  echo "$0: $*" >&2
  exit 1
}

# Repeats a command until it succeeds, for up to so many seconds.
await() {
  local end=$((SECONDS + $1)) what=$2
  shift 2
  until "$@" >/dev/null 2>&1; do
    ((SECONDS < end)) || fail "waited in vain until $what"
    sleep 0.3
  done
  echo "ok: $what"
}

# Compares the `results` of two documents.
same_results() {
  jq -e --slurp '.[0].results == .[1].results and all(.status == "complete")' "$1" "$2" >/dev/null ||
    fail "the results differ from those of an undisturbed run"
  echo "ok: the results are those of an undisturbed run"
}
