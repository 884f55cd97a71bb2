#!/usr/bin/env bash
# Runs the merge_sort example as a user would, with sort(1) as the reference.
set -euo pipefail
export LC_ALL=C

program=$(realpath "$1")
cd "$TEST_TMPDIR"

fail() {
  echo "FAIL at line ${BASH_LINENO[-2]}: $*" >&2
  exit 1
}

# gives INPUT OUTPUT [FLAG...], where INPUT and OUTPUT hold backslash escapes.
gives() {
  printf '%b' "$1" | "$program" "${@:3}" - >actual || fail "refused: $1"
  printf '%b' "$2" | cmp -s - actual || fail "expected $2, got $(cat -v actual)"
}

# refuses MESSAGE ARGUMENT...
refuses() {
  if "$program" "${@:2}" >actual 2>message; then fail "accepted: ${*:2}"; fi
  grep -qF -- "$1" message || fail "expected '$1' in: $(cat message)"
  [[ ! -s actual ]] || fail "wrote output as well as an error"
}

# matches_sort FILE SORT_FLAGS FLAG...
matches_sort() {
  "$program" "${@:3}" "$1" >actual || fail "refused: $*"
  sort "$2" "$1" | cmp -s - actual || fail "differs from sort $2: $*"
}

# as_sort ARGUMENT...: the same output and the same files as sort -s, each in a copy of `start`.
as_sort() {
  rm -rf ours theirs
  cp -r start ours
  cp -r start theirs
  (cd ours && "$program" "$@" <../piped >stdout) || fail "refused: $*"
  (cd theirs && sort -s "$@" <../piped >stdout)
  diff -r ours theirs || fail "differs from sort -s $*"
}

# Enough lines for several threads, with equal values spelled in different ways.
awk 'BEGIN { srand(1); split("%d| %d|%d.0|%d.50 |%05d|%d00000000000000000001", forms, "|")
             for (i = 0; i < 40000; i++) printf forms[1 + i % 6] "\n", rand() * 2000 - 1000
             print "" }' >numbers
matches_sort numbers -s
matches_sort numbers -sr --reverse --threads=3
matches_sort numbers -sn --numeric --threads=4
matches_sort numbers -snr --numeric --reverse --threads=1

# Text.
gives '' ''
gives '\n' '\n'
gives 'b\n\xe9\nB\n\na\0z\na\n' '\nB\na\na\0z\nb\n\xe9\n'
gives '\xef\xbb\xbfb\r\nc\r\na' 'a\nb\nc\n'
gives 'b\rc\ra\r' 'a\nb\nc\n'
gives '\xff\xfe\xe9\0\r\0\n\0a\0' 'a\n\xc3\xa9\n'
gives '\xfe\xff\0b\0\n\xd8\x3d\xde\0\0\n\0a' 'a\nb\n\xf0\x9f\x98\x80\n'
gives '\xff\xfe\0\0b\0\0\0\n\0\0\0a\0\0\0' 'a\nb\n'
printf 'b\0\n\0a\0\n\0' | refuses UTF-16 -
printf '\xff\xfeb\0\n\0a' | refuses 'line 2: invalid or truncated UTF-16LE' -

# Numbers.
gives ' 10 \n\n\t-2\r\n+9\xc2\xa0\n' '\t-2\n\n+9\xc2\xa0\n 10 \n' --numeric
gives '9007199254740993\n9007199254740992\n' '9007199254740992\n9007199254740993\n' --numeric
gives '1e3\ninf\n999\n.05\n-inf\n5e-3\n0\n-0\n' '-inf\n0\n-0\n5e-3\n.05\n999\n1e3\ninf\n' --numeric
gives '2e3000\n1e-3000\ninf\n0\n1e3001\n9e1999\n9e-3001\n-1e-3000\n1e3000\n' \
  'inf\n1e3001\n2e3000\n1e3000\n9e1999\n1e-3000\n9e-3001\n0\n-1e-3000\n' -nr
for value in nan 12abc 1,5 '1 2' 1.2.3 - . 1e 0x10 1e99999999999; do
  printf '1\n\n%s\n2\n' "$value" | refuses "line 3: cannot compare \"$value\"" --numeric -
done
echo alone | refuses 'line 1' --numeric -

# Output files.
echo precious >kept
sed -e '25000s/.*/oops/' -e '30001s/.*/again/' numbers >spoilt
refuses 'spoilt: line 25000: cannot compare "oops"' --numeric --threads=4 --output=kept spoilt
refuses 'line 25000' --numeric --output=absent spoilt
cat numbers numbers numbers numbers >long
(ulimit -f 1024 && refuses 'kept: cannot write' --output=kept long) # A limit of 1 MiB.
[[ $(cat kept) == precious && ! -e absent ]] || fail "a failure touched the output file"
[[ -z $(find . -name '.merge_sort*') ]] || fail "a draft was left behind"

mkdir folder
printf 'b\na\n' >folder/own
chmod 640 folder/own
ln -s own folder/link
BUILD_WORKING_DIRECTORY=$PWD/folder "$program" --output=link own
[[ $(cat folder/own) == $'a\nb' ]] || fail "did not sort a file onto itself"
[[ -L folder/link && $(stat -c %a folder/own) == 640 ]] || fail "lost the link or the mode"
BUILD_WORKING_DIRECTORY=$PWD/folder "$program" --output=new own
cmp -s folder/own folder/new || fail "did not create the output file"
ln -s unborn folder/dangling
"$program" -o folder/dangling folder/own
[[ -L folder/dangling && -f folder/unborn ]] || fail "replaced a dangling link"

printf 'c\nb\r\n' >linked
ln linked twin
(ulimit -f 1024 && refuses 'linked: cannot write' -o linked long)
[[ $(cat twin) == $'c\nb\r' ]] || fail "a failure touched a file with two names"
"$program" -o linked linked
printf 'b\nc\n' | cmp -s - twin || fail "broke a hard link"

# Only root can give a file away, and only others are stopped by a folder's mode.
printf 'b\na\n' >folder/guarded
chown 1:1 folder/guarded 2>/dev/null || chmod a-w folder
owner=$(stat -c %u:%g folder/guarded)
"$program" -o folder/guarded folder/guarded
chmod u+w folder
[[ $(cat folder/guarded) == $'a\nb' && $(stat -c %u:%g folder/guarded) == "$owner" ]] ||
  fail "lost the owner, or needed the folder"

# The command line of sort. Equal values are spelled differently, so the order of the files shows.
mkdir start
printf '10\n9\n1.0\n-3' >start/a # No last newline.
printf '01\n100\n9.0\n' >start/b
printf '7\n1.00' >start/-r
printf '1\n09' >piped
: >start/empty
as_sort a b
as_sort -n a empty b a
as_sort -r a b
as_sort -nr b a
as_sort -rn -n a b
as_sort a -n b -r
as_sort -n a - b -
as_sort -n -- a -r -
as_sort -n ./-r --
as_sort -o out a b
as_sort -oout -o out a
as_sort -nrorn a b
as_sort -no out a b
as_sort -o=out a
as_sort -o -r -n a
as_sort -o -- a -n
as_sort --output -n a
as_sort -n a b -o a
as_sort -o b b - b
as_sort -o a empty
as_sort -n
as_sort -r
as_sort -s
as_sort -snr a b
as_sort --stable --numeric-sort a b
as_sort -o a
as_sort -n ../numbers a ../numbers

# Each file has its own encoding and line ends.
printf '\xff\xfed\0\r\0\n\0b\0' >wide
gives '\xef\xbb\xbfc\ra' 'a\nb\nc\nd\n' wide

# Long flags may have one dash, and are then no clusters.
gives '9\n10\n' '10\n9\n' -numeric -reverse -threads 2
gives '9\n10\n' '10\n9\n' -nr -nonumeric -noreverse
gives '9\n10\n' '9\n10\n' -nr -reverse=false -output -
gives '9\n10\n' '' -output=named
[[ $(cat named) == $'10\n9' ]] || fail "-output did not write its file"

# A bad input among several is named, with its own line number, and nothing is written.
refuses 'spoilt: line 25000: cannot' -n -o kept start/a start/empty spoilt start/b
refuses 'kept: line 1: cannot compare "precious"' -nokept start/a start/empty kept start/empty
echo x | refuses 'standard input: line 1' -n start/a -
refuses 'missing: cannot open' -o kept kept missing
refuses 'folder: cannot read' -o absent start/a folder
refuses '-o needs the name of a file' start/a -no
refuses '-o needs the name of a file' -o '' start/a
refuses '-o names two files, kept and absent' -o kept -o absent start/a
refuses "'nu'" -o kept -nu start/a
[[ $(cat kept) == precious && ! -e absent ]] || fail "a failure touched the output file"

# Misuse.
refuses 'missing: cannot open' missing
refuses 'folder: cannot read' folder
refuses 'missing/out: cannot write' --output=missing/out numbers
refuses '--threads' --threads=-1 numbers

# The demonstration.
"$program" --count=100000 <piped >actual 2>message || fail "the demonstration failed: $(cat message)"
grep -qF 'name it as -' message || fail "ignored its input in silence"
for line in std::stable_sort 'service 7 fails' 'service 6 passes on the cancellation of service 7' \
  'service 0 passes on' 'The caller gets DATA_LOSS'; do
  grep -qF "$line" actual || fail "expected '$line' in: $(cat actual)"
done
