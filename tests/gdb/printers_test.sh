#!/usr/bin/env bash
# Usage: printers_test.sh PRINTERS PROGRAM SOURCE
# Prints what the comments of SOURCE name, in the live program and then in its core file, where gdb
# cannot call a function.
set -euo pipefail
printers=$1 program=$2 source=$3
core=$TEST_TMPDIR/core
commands=$TEST_TMPDIR/commands

mapfile -t cases < <(sed -n 's|^ *// \([^ ]* => \)|\1|p' "$source")
((${#cases[@]} > 0))
for member in $(sed -n 's|^  Garbage<.*> \(\w*\);$|\1|p' "$source"); do
  for i in 0 1 2 3 4; do
    cases+=("garbage[$i].$member.object => parley::* (invalid: not constructed, or destroyed)")
  done
done
{
  echo 'frame function main'
  for case in "${cases[@]}"; do
    printf 'echo @@\noutput %s\necho \\n\n' "${case%% => *}"
  done
} >"$commands"

# check WHERE GDB_ARGUMENT...
check() {
  local output shown status=0
  output=$(gdb -nx -batch -iex 'set auto-load off' -x "$printers" "${@:2}" 2>&1) || status=1
  mapfile -t shown < <(sed -n 's/^@@//p' <<<"$output")
  for i in "${!cases[@]}"; do
    local expected=${cases[i]#* => }
    # shellcheck disable=SC2053  # It is a pattern.
    [[ ${shown[i]-} == ${expected//\\/\\\\} ]] && continue
    printf '%s: %s\n  but it shows %s\n' "$1" "${cases[i]}" "${shown[i]-nothing}"
    status=1
  done
  if ((status != 0)) || grep -q 'Python Exception' <<<"$output"; then
    grep -v '^@@parley' <<<"$output"
    exit 1
  fi
}

export MALLOC_ARENA_MAX=1 DEBUGINFOD_URLS= # A small core file, and no network.
check live -ex 'break stop_here' -ex run -ex "generate-core-file $core" -x "$commands" "$program"
check core -x "$commands" "$program" "$core"
