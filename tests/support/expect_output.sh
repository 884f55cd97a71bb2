#!/usr/bin/env bash
# Usage: expect_output.sh PROGRAM 'PATTERN;PATTERN;...'
# The program must succeed, and print one line for each shell pattern, counting standard error.
set -euo pipefail
output=$("$1" 2>&1) || { echo "$output"; exit 1; }
mapfile -t lines <<<"$output"
IFS=';' read -r -a patterns <<<"$2"
matches=$((${#lines[@]} == ${#patterns[@]}))
for i in "${!patterns[@]}"; do
  # shellcheck disable=SC2053  # It is meant as a pattern.
  [[ "${lines[i]-}" == ${patterns[i]} ]] || matches=0
done
((matches)) || { printf 'expected: %s\ngot:\n%s\n' "$2" "$output"; exit 1; }
