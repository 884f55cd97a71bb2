"""The macros of Parley's own tests, benchmarks and examples."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")
load("@rules_shell//shell:sh_test.bzl", "sh_test")
load(":package.bzl", "joined", _LAYERS = "LAYERS", _PACKAGES = "PACKAGES")

LAYERS = _LAYERS
PACKAGES = _PACKAGES

def parley_variant(name, layers, deps = [], **attrs):
    """The named packages compiled again with other `copts` or `defines`, for a test to link."""
    cc_library(
        name = name,
        testonly = True,
        srcs = ["//{}:units".format(layer) for layer in layers],
        linkstatic = True,
        deps = ["//{}:headers".format(layer) for layer in layers] + deps,
        **attrs
    )

def parley_test(name, srcs = None, deps = [], size = "medium", **attrs):
    """A GoogleTest program, built from <name>.cc unless `srcs` says otherwise."""
    cc_test(
        name = name,
        size = size,
        srcs = joined(name, srcs or [name + ".cc"], testonly = True),
        linkstatic = True,
        deps = deps + ["@com_google_googletest//:gtest_main"],
        **attrs
    )

def parley_benchmark(name, srcs = None, deps = [], copts = [], **attrs):
    """A Google Benchmark program. `//...` leaves it out, because it needs the peers' packages."""
    cc_binary(
        name = name,
        srcs = srcs or [name + ".cc"],
        # With so many contenders in one file, g++ would run out of its budget for inlining.
        copts = ["--param=inline-unit-growth=1000"] + copts,
        tags = ["manual", "benchmark"],
        deps = deps + ["//bench:main"],
        **attrs
    )

def parley_example(name, output, deps, srcs = None):
    """A program, and a test that each line it prints matches the shell pattern in `output`."""
    cc_binary(name = name, srcs = srcs or [name + ".cc"], deps = deps)
    sh_test(
        name = name + "_test",
        size = "small",
        srcs = ["//tests/support:expect_output.sh"],
        args = ["$(location :{})".format(name), "'{}'".format(";".join(output))],
        data = [name],
    )
