"""The repositories that Parley's BUILD files name. One that is already defined is left alone."""

load(":stand_ins.bzl", "coverage_tools_stand_in", "rules_cc_stand_in")
load(":system_library.bzl", "system_library")

_ABSEIL = [
    "absl/base:core_headers",
    "absl/cleanup:cleanup",
    "absl/container:flat_hash_map",
    "absl/container:flat_hash_set",
    "absl/container:inlined_vector",
    "absl/flags:flag",
    "absl/flags:parse",
    "absl/flags:usage",
    "absl/functional:function_ref",
    "absl/hash:hash",
    "absl/status:status",
    "absl/status:statusor",
    "absl/strings:cord",
    "absl/strings:str_format",
    "absl/strings:strings",
    "absl/synchronization:synchronization",
    "absl/time:time",
]

def _abseil_module(label):
    package, name = label.split(":")
    if package == "absl/flags":
        return "absl_flags" if name == "flag" else "absl_flags_" + name
    return "absl_" + name

def _define(rule, name, **attrs):
    if not native.existing_rule(name):
        rule(name = name, **attrs)

def system_abseil(name, defines = []):
    """The parts of the system's Abseil that Parley uses, under their upstream labels."""
    system_library(
        name = name,
        defines = defines,
        package = "libabsl-dev",
        targets = {label: [_abseil_module(label)] for label in _ABSEIL},
    )

# buildifier: disable=unnamed-macro
def parley_dependencies():
    """Defines what the library itself needs."""

    # Debian's Bazel 4 does not know its version. A later one has these three itself.
    if native.bazel_version[:2] in ["", "4."]:
        _define(rules_cc_stand_in, "rules_cc")
        _define(coverage_tools_stand_in, "remote_coverage_tools")
        _define(native.local_repository, "rules_java", path = "/usr/share/bazel/rules/java")
    _define(system_abseil, "com_google_absl")
    _define(system_library, "boost.context", targets = {":boost.context": ["-lboost_context"]})
    _define(system_library, "boost.intrusive", targets = {":boost.intrusive": []})
    _define(system_library, "spdlog", package = "libspdlog-dev", targets = {":spdlog": ["spdlog"]})
    _define(
        system_library,
        "highway",
        package = "libhwy-dev",
        targets = {"hwy/contrib/sort:vqsort": ["libhwy-contrib", "libhwy"]},
    )

# buildifier: disable=unnamed-macro
def parley_development_dependencies():
    """Defines what the tests and benchmarks need. Bazel looks for each only when it is used."""
    _define(
        system_library,
        "com_google_googletest",
        package = "libgmock-dev",
        targets = {":gtest": ["gmock"], ":gtest_main": ["gmock_main"]},
    )
    _define(
        system_library,
        "com_github_google_benchmark",
        package = "libbenchmark-dev",
        targets = {":benchmark": ["benchmark"]},
    )
