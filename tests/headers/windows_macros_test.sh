#!/usr/bin/env bash
# Usage: windows_macros_test.sh PACKAGE...
# A header must compile after <windows.h>, which makes macros of some ordinary words.
set -euo pipefail
mapfile -t headers < <(find "$@" -name '*.h' -not -path 'fibers/*' | sort)
if grep -Hn '' "${headers[@]}" | sed -E 's|"[^"]*"||g; s|//.*||' |
  grep -E '\b((min|max)\(|(near|far|small|interface|pascal|Yield)\b)'; then
  echo "<windows.h> defines these as macros. Write (std::min)(a, b), or pick another name."
  exit 1
fi
