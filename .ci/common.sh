# shellcheck shell=bash

# For what downloads, and so can fail with no fault of ours. No test is given a second try.
retry() {
  local pause
  for pause in 5 20 60; do
    "$@" && return
    echo "trying again in $pause s: $*" >&2
    sleep "$pause"
  done
  "$@"
}
