#!/usr/bin/env bash
# Usage: word_count_test.sh PROGRAM
set -euo pipefail
export LC_ALL=C
text=$TEST_TMPDIR/text
awk 'BEGIN { srand(1); for (i = 0; i < 5000; i++) print "W" int(rand() * rand() * 900) ", w" i % 7 "." }' >"$text"

expected=$(tr -cs '[:alnum:]' '\n' <"$text" | tr '[:upper:]' '[:lower:]' | sort | uniq -c |
  sort -k1,1nr -k2,2 | awk '{ print $1, $2 }')
diff <(echo "$expected") <("$1" --top=10000 "$text")
diff <(head -n 10 <<<"$expected") <(printf '\xef\xbb\xbf' | cat - "$text" | sed 's/$/\r/' | "$1" -)
[[ -z $("$1" - </dev/null) ]]
if "$1" "$TEST_TMPDIR/missing" 2>"$TEST_TMPDIR/error"; then exit 1; fi
grep -q 'No such file' "$TEST_TMPDIR/error"
