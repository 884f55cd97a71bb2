workspace(name = "parley")

load("//tools/bazel:dependencies.bzl", "parley_dependencies", "parley_development_dependencies")

parley_dependencies()

parley_development_dependencies()
