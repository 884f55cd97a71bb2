"""The macros that Parley's own BUILD files use."""

load("@rules_cc//cc:defs.bzl", "cc_binary", "cc_library", "cc_test")

# A package may depend only on those before it.
LAYERS = ["base", "memory", "queues", "maps", "sync", "persistent", "channels", "protocols", "pool", "fibers", "sort"]

def _joined(name, srcs, testonly = False):
    """`srcs` with its .cc files joined into one, unless --config=separate is given.

    Most of a file's compile time goes into the headers that its neighbours include too. The unnamed
    namespace of each test gets a name of its own; other files of a folder must not clash.
    """
    files = [src for src in srcs if src.endswith(".cc")]
    if len(files) < 2:
        return srcs
    native.genrule(
        name = name + "_join",
        testonly = testonly,
        srcs = files,
        outs = [name + "_joined.cc"],
        cmd = """n=0; for f in $(SRCS); do
                   echo "#line 1 \\"$$f\\""; n=$$((n + 1))
                   case $$f in
                     *_test.cc) sed "s/^namespace {$$/namespace file$$n {/" $$f ;;
                     *) cat $$f ;;
                   esac
                 done > $@""",
        visibility = ["//visibility:private"],
    )
    return [src for src in srcs if src not in files] + select({
        "//tools/bazel:separate": files,
        "//conditions:default": [name + "_joined.cc"],
    })

def parley_package(name, layers = [], deps = []):
    """Declares the library in this folder.

    `:<name>` is the public target. Other packages of Parley link `:layer`, which only later layers
    can see.

    Args:
      name: the folder's name.
      layers: the packages of Parley that this one uses.
      deps: its other dependencies.
    """
    later = ["//{}:__pkg__".format(layer) for layer in LAYERS[LAYERS.index(name) + 1:]]
    tests = ["//tests:__subpackages__"]
    units = _joined(name, native.glob(["**/*.cc"]))
    native.filegroup(name = "sources", srcs = native.glob(["**/*.cc", "**/*.h"]), visibility = tests)
    native.filegroup(name = "units", srcs = units + native.glob(["**/*.h"]), visibility = tests)
    cc_library(
        name = "headers",
        hdrs = native.glob(["**/*.h"]),
        include_prefix = "parley/" + name,
        linkopts = ["-pthread"],
        visibility = later + tests,
        deps = ["//{}:headers".format(layer) for layer in layers] + deps,
    )
    cc_library(
        name = "layer",
        srcs = units,
        # Two shared libraries that both contain Parley must find each other's state.
        copts = ["-std=c++20", "-fvisibility=default"],
        linkstatic = True,
        visibility = later or ["//visibility:private"],
        deps = [":headers"] + ["//{}:layer".format(layer) for layer in layers],
    )
    native.alias(name = name, actual = ":layer", visibility = ["//visibility:public"])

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
        srcs = _joined(name, srcs or [name + ".cc"], testonly = True),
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
    native.sh_test(
        name = name + "_test",
        size = "small",
        srcs = ["//tests/support:expect_output.sh"],
        args = ["$(location :{})".format(name), "'{}'".format(";".join(output))],
        data = [name],
    )
