#!/usr/bin/env bash
# Usage: pages_test.sh PAGE...
# Fails if a page that is not named has C++ code, which would then never be compiled.
set -euo pipefail
diff <(grep -l '^```cpp$' README.md docs/*.md | sort) <(printf '%s\n' "${@#./}" | sort)
