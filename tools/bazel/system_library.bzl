"""Presents a library that the system has installed under the labels of its upstream Bazel build."""

_LOAD = 'load("@rules_cc//cc:defs.bzl", "cc_library")\n'

_TARGET = """
cc_library(
    name = "{name}",
    defines = {defines},
    linkopts = {linkopts},
    deps = {deps},
    visibility = ["//visibility:public"],
)
"""

# Bazel refuses an include path outside its own tree, so the folder is linked into this repository.
_HEADERS = """
cc_library(
    name = "{name}",
    hdrs = glob(["{name}/**"], allow_empty = True),
    includes = ["{name}"],
    visibility = ["//:__subpackages__"],
)
"""

def _flags(ctx, modules):
    if all([module.startswith("-l") for module in modules]):
        return modules
    result = ctx.execute(["pkg-config", "--cflags", "--libs"] + modules)
    if result.return_code != 0:
        fail("@{} needs the Debian package {}. pkg-config said: {}".format(
            ctx.name,
            ctx.attr.package,
            result.stderr,
        ))

    # A space in a path comes after a backslash.
    flags = result.stdout.strip().replace("\\ ", "\n").split(" ")
    return [flag.replace("\n", " ") for flag in flags]

def _without_spaces(ctx, flag):
    """Bazel 4 splits a linker's flag at each space, so such a folder is named through a link."""
    if not flag.startswith("-L") or " " not in flag:
        return flag
    link = ctx.path("lib_{}".format(hash(flag)))
    if not link.exists:
        ctx.symlink(flag[2:], link)
    return "-L{}".format(link)

def _system_library(ctx):
    build_files = {"": _LOAD}
    folders = {}
    for label, modules in ctx.attr.targets.items():
        package, name = label.split(":")
        flags = _flags(ctx, modules)
        own_folders = {flag[2:]: None for flag in flags if flag.startswith("-I")}
        for folder in own_folders:
            if folder not in folders:
                folders[folder] = "include_{}".format(len(folders))
                ctx.symlink(folder, folders[folder])
                build_files[""] += _HEADERS.format(name = folders[folder])
        linkopts = [flag for flag in flags if flag[:2] in ["-l", "-L"] or flag == "-pthread"]
        linkopts = [_without_spaces(ctx, flag) for flag in linkopts]
        linkopts += ["-Wl,-rpath," + flag[2:] for flag in linkopts if flag.startswith("-L")]
        build_files[package] = build_files.get(package, _LOAD) + _TARGET.format(
            name = name,
            defines = {flag[2:]: None for flag in flags if flag.startswith("-D")}.keys() + ctx.attr.defines,
            linkopts = linkopts,
            deps = ["//:" + folders[folder] for folder in own_folders],
        )
    for package, text in build_files.items():
        ctx.file((package or ".") + "/BUILD.bazel", text)

system_library = repository_rule(
    _system_library,
    attrs = {
        "defines": attr.string_list(doc = "Given to everything that depends on the library."),
        "package": attr.string(doc = "The Debian package to name when the library is missing."),
        "targets": attr.string_list_dict(doc = "From 'package:target' to pkg-config modules, or to -l flags."),
    },
    environ = ["PKG_CONFIG_PATH"],
)
