#!/usr/bin/env bash
# Each .cc file here must fail to compile, with every message that its "// error:" comments quote.
set -euo pipefail
ln -s "$PWD" "$TEST_TMPDIR/parley"
status=0
for source in tests/misuse/*.cc; do
  errors=$(g++ -std=c++20 -fsyntax-only -I"$TEST_TMPDIR" "$source" 2>&1 | grep 'error: ' |
    grep -v '// error: ' || true)
  while IFS= read -r message; do
    grep -qF -- "$message" <<<"$errors" || { echo "$source: no error says: $message"; status=1; }
  done < <(sed -n 's|.*// error: ||p' "$source")
done
exit "$status"
