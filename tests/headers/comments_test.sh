#!/usr/bin/env bash
# Usage: comments_test.sh PACKAGE...
# The comments of the public headers must stand on their own, and their examples must compile.
set -euo pipefail
mapfile -t headers < <(find "$@" -name '*.h' -not -path '*/internal/*' | sort)

# A comment must name neither the folder, nor the namespace, nor a file that is only there.
pointers=$(
  printf '%s\n' internal/ internal::
  comm -23 <(find "$@" -path '*/internal/*' -name '*.*' | sed 's|.*/||' | sort -u) \
    <(printf '%s\n' "${headers[@]##*/}" | sort -u) | sed 's/\./\\./; s/.*/\\b&\\b/'
)
if grep -Hno '//.*' "${headers[@]}" | grep -v ':// namespace ' | grep -E -- "$pointers"; then
  echo "These comments send their readers to internal/. Say it in a public header instead."
  exit 1
fi

source=$TEST_TMPDIR/examples.cc
{
  printf '#include "parley/%s"\n' "${headers[@]}" tests/headers/surroundings.h
  awk -f tests/headers/examples.awk "${headers[@]}"
} >"$source"
grep -q '^#line' "$source"

ln -sfn "$PWD" "$TEST_TMPDIR/parley"
# shellcheck disable=SC2046  # The flags are meant to split.
"${CXX:-g++}" -std=c++20 -fsyntax-only -Werror=unused-result -Wno-return-type -I"$TEST_TMPDIR" \
  $(pkg-config --cflags spdlog) "$source"
