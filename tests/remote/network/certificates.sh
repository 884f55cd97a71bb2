#!/usr/bin/env bash
# Usage: certificates.sh FOLDER
# Makes NAME.key and NAME.pem there, for two authorities and those whom they vouch for.
set -euo pipefail
mkdir -p "$1"
cd "$1"

make() {
  openssl req -x509 -config /dev/null -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
    -subj "/CN=$1" -keyout "$1.key" -out "$1.pem" "${@:2}" 2>"$1.log" || { cat "$1.log" >&2; exit 1; }
}
authority() { make "$1" -addext basicConstraints=critical,CA:TRUE; }
vouch() { make "$2" -CA "$1.pem" -CAkey "$1.key" -addext "subjectAltName=$3"; }

authority ours
authority theirs
vouch ours server IP:127.0.0.1
vouch ours misnamed DNS:elsewhere.invalid
vouch ours client DNS:client.invalid
vouch theirs stranger IP:127.0.0.1
