#!/usr/bin/env bash
# Runs sort_cluster and its workers as a user would, with merge_sort as the reference.
set -euo pipefail
export LC_ALL=C
unset grpc_proxy https_proxy http_proxy

cluster=$(realpath "$1")
worker=$(realpath "$2")
faulty=$(realpath "$3")
reference=$(realpath "$4")
cd "$TEST_TMPDIR"
mkdir temp
export TMPDIR=$PWD/temp
trap 'kill -KILL $(jobs -pr; jobs -ps) 2>/dev/null || true' EXIT

fail() {
  echo "FAIL at line ${BASH_LINENO[-2]}: $*" >&2
  cat message >&2
  exit 1
}

says() { grep -qF -- "$1" message || fail "expected '$1' in:"; }

sort_cluster() { timeout 60 "$cluster" "$@" >actual 2>message; }

# start PROGRAM ARGUMENT...: sets `address` and `pid`.
start() {
  rm -f first_line log
  mkfifo first_line
  "$@" >first_line 2>log &
  pid=$!
  read -r -t 60 address <first_line || fail "no address from $*: $(cat log)"
}

# same ARGUMENT...: the same output, errors and exit code as merge_sort, given the flags in `own`.
same() {
  local ours=0 theirs=0
  sort_cluster "${own[@]}" "$@" < <(cat piped) || ours=$?
  "$reference" "$@" <piped >expected 2>expected_message || theirs=$?
  ((ours == theirs)) || fail "exit code $ours and not $theirs: $*"
  cmp -s actual expected || fail "other output: $*"
  sed s/^merge_sort/sort_cluster/ expected_message | cmp -s - message || fail "other errors: $*"
}

# refuses MESSAGE ARGUMENT...
refuses() {
  local code=0
  sort_cluster "${@:2}" || code=$?
  [[ $code == 1 && ! -s actual ]] || fail "exit code $code, or output: ${*:2}"
  says "$1"
}

worker_refuses() {
  if timeout 60 "$worker" "${@:2}" 2>message; then fail "accepted: ${*:2}"; fi
  says "$1"
}

# Equal values are spelled in different ways, so that their order shows.
awk 'BEGIN { srand(1); split("%d| %d|%d.0|%d.50 |%05d|%d00000000000000000001", forms, "|")
             for (i = 0; i < 20000; i++) printf forms[1 + i % 6] "\n", rand() * 2000 - 1000
             print "" }' >numbers
printf '1\n09' >piped
echo precious >kept

start "$worker" --listen=127.0.0.1:0
first=$address first_pid=$pid
start "$worker"
second=$address second_pid=$pid
own=(--workers="$first,$second" --piece_bytes=5000)

# Orders.
same numbers
same -r numbers
same -sn numbers - numbers
same --numeric --reverse --threads=1 numbers
same -n
same -n --numeric-sort /dev/null

# Text, of which the larger files are read in several chunks.
printf 'b\n\xe9\nB\n\na\0z\na\0\na\n\xff\xff\xff\xff\xff\xff\xff\xff\xff\nx\r\r\nx\ry' >bytes
{ printf '\xef\xbb\xbf' && sed 's/$/\r/' numbers; } >crlf
tr '\n' '\r' <numbers >cr
cat cr piped >late_lf
sed 's/$/\xf0\x9f\x98\x80/' numbers | iconv -f UTF-8 -t UTF-16 >utf16
iconv -f UTF-8 -t UTF-32 cr >utf32
iconv -f UTF-8 -t UTF-16LE numbers >unmarked
{ cat unmarked && echo; } >unmarked_odd
{ cat utf16 && echo; } >truncated
same bytes crlf cr late_lf utf16 utf32 unmarked_odd
same -r bytes bytes
same unmarked
same truncated

# More runs than one pass merges, and lines that no message holds.
own=(--workers="$first,$second" --piece_bytes=200)
same -n numbers
own=(--workers="$first,$second")
for letter in b a; do head -c 4000000 /dev/zero | tr '\0' $letter && echo && cat numbers; done >long
same long

# Errors and output files.
sed -e '15000s/.*/oops/' -e '16000s/.*/again/' numbers >spoilt
same -n -o kept numbers spoilt
same -n spoilt missing
same -o kept temp
same -o missing/out numbers
same -o /dev/full numbers
same --threads=-1 numbers
(ulimit -f 1024 && refuses 'cannot write a temporary file' "${own[@]}" -o kept long)
TMPDIR=missing refuses 'cannot create a temporary file in missing' "${own[@]}" numbers
if "$cluster" "${own[@]}" numbers >&- 2>message; then fail "wrote to a closed output"; fi
mkdir folder
cp numbers folder/own
BUILD_WORKING_DIRECTORY=$PWD/folder sort_cluster "${own[@]}" -o own own || fail "refused"
"$reference" numbers | cmp -s - folder/own || fail "did not sort a file onto itself"

# survives FAULT CAUSE FLAG...: the input goes on until the faulty worker has taken a piece.
survives() {
  start "$faulty" "$1"
  until grep -q 'took a piece' log; do cat numbers || exit; done | tee fed |
    sort_cluster --workers="$address,$first" --sessions=1 --piece_bytes=50000 -n "${@:3}" ||
    fail "did not survive: $1"
  "$reference" -n fed | cmp -s - actual || fail "other output after: $1"
  says "warning: gave up on the worker at $address"
  says "$2"
}
survives die ''
sort_cluster --workers="$address,$first" numbers || fail "needed a worker that had died before"
says "warning: gave up on the worker at $address"
survives pause '' --timeout=3s
survives shorten 'has the size of its piece'
survives change 'has the lines of its piece'
survives echo 'is sorted'

# No worker is left.
start "$faulty" die
dying=$address
start "$faulty" die
refuses 'no worker is left; the last was 127' --workers="$dying,$address" --sessions=1 -o kept numbers
start "$faulty" keep
refuses 'no worker is left' --workers="$address" --sessions=1 --timeout=200ms -o absent numbers
[[ $(cat kept) == precious && ! -e absent ]] || fail "a failure touched the output file"

# A worker serves one coordinator while another waits for input, and outlives that one.
mkfifo endless
"$cluster" "${own[@]}" endless &
pid=$!
exec 3>endless
cat long >&3
same numbers
kill -KILL "$pid"
exec 3>&-
same numbers

# Local workers hold the coordinator's standard error open for as long as they live.
own=()
same -n numbers
mkfifo errors
"$cluster" endless 2>errors &
pid=$!
exec 4<errors 3>endless
kill -KILL "$pid"
timeout 60 cat <&4 >message || fail "a local worker outlived its coordinator"
exec 3>&- 4<&-

# Mutual TLS.
for name in known stranger; do
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=$name \
    -addext subjectAltName=IP:127.0.0.1 -keyout $name.key -out $name.pem 2>message
done
tls=(--tls_cert=known.pem --tls_key=known.key --tls_ca=known.pem)
start "$worker" "${tls[@]}"
own=(--workers="$address" "${tls[@]}")
same numbers
refuses 'no worker is left' --workers="$address" --tls_ca=known.pem numbers
refuses 'no worker is left' "${own[@]}" --tls_cert=stranger.pem --tls_key=stranger.key numbers
refuses 'no worker is left' "${own[@]}" --tls_ca=stranger.pem numbers
own=(--workers="$first" --insecure)
same numbers

# Misuse.
refuses 'or --insecure' --workers="0.0.0.0:${first##*:}" numbers
refuses 'empty address' --workers="$first," numbers
refuses 'go together' --workers="$first" --tls_cert=known.pem numbers
refuses 'kept: this is no PEM file' --workers="$first" --tls_ca=kept numbers
worker_refuses 'or --insecure' --listen=0.0.0.0:0
worker_refuses 'not both' --insecure "${tls[@]}"
worker_refuses 'cannot listen' --listen="$first"

kill -TERM "$first_pid"
kill -INT "$second_pid"
wait "$first_pid" || fail "SIGTERM did not end a worker cleanly"
wait "$second_pid" || fail "SIGINT did not end a worker cleanly"
[[ -z $(find temp . -name 'sort_cluster.*' -o -name '.merge_sort*') ]] || fail "left a file behind"
