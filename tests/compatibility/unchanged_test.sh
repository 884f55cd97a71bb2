#!/usr/bin/env bash
# Fails if a program or a transcript has been edited or removed, or has no line in SHA256SUMS.
set -euo pipefail
cd tests/compatibility
diff SHA256SUMS <(LC_ALL=C && sha256sum -- *.cc *.txt)
