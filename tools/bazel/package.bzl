"""Declares a package of the library. Users load this, so it needs nothing that only tests do."""

load("@rules_cc//cc:defs.bzl", "cc_library")

# A package may depend only on those before it.
LAYERS = ["base", "memory", "queues", "maps", "sync", "persistent", "channels", "protocols", "pool", "fibers", "sort"]

# The last is no part of //:parley, since it needs gRPC.
PACKAGES = LAYERS + ["remote"]

def joined(name, srcs, testonly = False):
    """`srcs`, but with its .cc files joined into one when Parley builds its own tests.

    Most of a file's compile time goes into the headers that its neighbours include too. The unnamed
    namespace of each test gets a name of its own; other files of a folder must not clash.

    Args:
      name: the start of the new targets' names.
      srcs: sources and headers.
      testonly: as for any target.

    Returns:
      A value for `srcs`.
    """
    files = [src for src in srcs if src.endswith(".cc")]
    if len(files) < 2 or native.repository_name() != "@":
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
        "//tools/bazel:joined": [name + "_joined.cc"],
        "//conditions:default": files,
    })

def parley_package(name, layers = [], deps = [], **attrs):
    """Declares the library in this folder.

    `:<name>` is the public target. Other packages of Parley link `:layer`, which only later layers
    can see.

    Args:
      name: the folder's name.
      layers: the packages of Parley that this one uses.
      deps: its other dependencies.
      **attrs: for the library of its headers.
    """
    later = ["//{}:__pkg__".format(layer) for layer in PACKAGES[PACKAGES.index(name) + 1:]]
    tests = ["//tests:__subpackages__"]
    headers = native.glob(["**/*.h"])
    sources = native.glob(["**/*.cc"], allow_empty = True)
    units = joined(name, sources)
    native.filegroup(name = "sources", srcs = sources + headers, visibility = tests)
    native.filegroup(name = "units", srcs = units + headers, visibility = tests)
    cc_library(
        name = "headers",
        hdrs = headers,
        include_prefix = "parley/" + name,
        visibility = later + tests,
        deps = ["//{}:headers".format(layer) for layer in layers] + deps,
        **attrs
    )
    cc_library(
        name = "layer",
        srcs = units,
        copts = select({
            "//tools/bazel:msvc": ["/std:c++20"],
            "//tools/bazel:clang_cl": ["/std:c++20"],
            # Two shared libraries that both contain Parley must find each other's state.
            "//conditions:default": ["-std=c++20", "-fvisibility=default"],
        }),
        linkstatic = True,
        visibility = later or ["//visibility:private"],
        deps = [":headers"] + ["//{}:layer".format(layer) for layer in layers],
    )
    native.alias(name = name, actual = ":layer", visibility = ["//visibility:public"])
