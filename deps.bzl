"""What a WORKSPACE that depends on Parley loads. See docs/install.md."""

load("//tools/bazel:dependencies.bzl", _parley_dependencies = "parley_dependencies")

parley_dependencies = _parley_dependencies
