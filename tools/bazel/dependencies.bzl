"""The repositories that Parley's BUILD files name. One that is already defined is left alone."""

load(":libraries.bzl", "DEVELOPMENT_LIBRARIES", "LIBRARIES")
load(":stand_ins.bzl", "coverage_tools_stand_in", "rules_cc_stand_in", "rules_shell_stand_in")
load(":system_library.bzl", "system_library")

def _define(rule, name, **attrs):
    if not native.existing_rule(name):
        rule(name = name, **attrs)

def _define_all(libraries):
    for name, library in libraries.items():
        _define(system_library, name, package = library["package"], targets = library["targets"])

def system_abseil(name, defines = []):
    """The parts of the system's Abseil that Parley uses, under their upstream labels."""
    abseil = LIBRARIES["com_google_absl"]
    system_library(name = name, defines = defines, package = abseil["package"], targets = abseil["targets"])

# buildifier: disable=unnamed-macro
def parley_dependencies():
    """Defines what the library itself needs."""

    # Debian's Bazel 4 does not know its version. A later one has these three itself.
    if native.bazel_version[:2] in ["", "4."]:
        _define(rules_cc_stand_in, "rules_cc")
        _define(coverage_tools_stand_in, "remote_coverage_tools")
        _define(native.local_repository, "rules_java", path = "/usr/share/bazel/rules/java")
    if native.bazel_version[:2] in ["", "4.", "5.", "6.", "7."]:
        _define(rules_shell_stand_in, "rules_shell")
    _define_all(LIBRARIES)

    # Under a name of its own, so that it never stands in the way of a user's gRPC. MODULE.bazel repeats it.
    _define(system_library, "parley_system_grpc", package = "libgrpc++-dev", targets = {":grpc": ["grpc++", "protobuf"]})

# buildifier: disable=unnamed-macro
def parley_development_dependencies():
    """Defines what the tests and benchmarks need. Bazel looks for each only when it is used."""
    _define_all(DEVELOPMENT_LIBRARIES)
