#!/usr/bin/env bash
# Each .cc file here must give one error for each of its "// error:" comments, and no other error.
# So the first error of a mistake is the one that explains it. clang is tried if it is installed.
set -euo pipefail
export LC_ALL=C
ln -sfn "$PWD" "$TEST_TMPDIR/parley"

# check SOURCE COMPILER...
check() {
  local status=0 error expected wording wordings i
  mapfile -t expected < <(sed -n 's|^ *// error: ||p' "$1")
  while IFS= read -r error; do
    for i in "${!expected[@]}"; do
      IFS='|' read -ra wordings <<<"${expected[i]}"
      for wording in "${wordings[@]}"; do
        if [[ $error == *"$wording"* ]]; then
          unset 'expected[i]'
          continue 3
        fi
      done
    done
    echo "$2: unexpected: $error"
    status=1
  done < <("${@:2}" -std=c++20 -fsyntax-only -w -I"$TEST_TMPDIR" "$1" 2>&1 |
    grep -E '^[^ ]+: (fatal )?error: ')
  for wording in "${expected[@]}"; do
    echo "$2: $1: no error says: $wording"
    status=1
  done
  return "$status"
}

status=0
for source in tests/misuse/*.cc; do
  check "$source" g++ || status=1
  if command -v clang++-19 >/dev/null; then
    check "$source" clang++-19 -ferror-limit=0 || status=1
  fi
done
exit "$status"
