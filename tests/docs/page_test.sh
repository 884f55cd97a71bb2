#!/usr/bin/env bash
# Usage: page_test.sh PROGRAM PAGE
set -euo pipefail
output=$("$1")
[[ -n $output ]]
while IFS= read -r line; do
  grep -qF -- "$line" "$2" || { printf '%s does not show: %s\nof:\n%s\n' "$2" "$line" "$output"; exit 1; }
done <<<"$output"
