#!/usr/bin/env bash
# Usage: sources_test.sh PACKAGE...
# Fails unless CMake builds exactly the packages and the sources that Bazel does, and both
# give the version that the header does.
set -euo pipefail
bazel_list() {
  printf '%s\n' "$@"
  find "$@" -name '*.cc'
}
cmake_list() {
  tr ' ()' '\n' <cmake/packages.cmake |
    awk 'next_is_name {print name = $0} {next_is_name = $0 == "parley_package"} /\.cc$/ {print name "/" $0}'
}
diff <(bazel_list "$@" | sort) <(cmake_list | sort)

version=$(awk '/^#define PARLEY_VERSION_/ {print $3}' base/version.h | paste -sd.)
grep -q "^project(parley VERSION $version " CMakeLists.txt
grep -qx "    version = \"$version\"," MODULE.bazel
