#!/usr/bin/env bash
# Usage: python_test.sh PROTO SCRIPT PEER
set -euo pipefail

protoc --proto_path="$(dirname "$1")" --python_out="$TEST_TMPDIR" "$(basename "$1")"
# Debian's grpcio is for Debian's Python, which need not be the first on the path.
PYTHONPATH=$TEST_TMPDIR exec /usr/bin/python3 -B "$2" "$3"
