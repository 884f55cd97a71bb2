"""Presents a library that the system has installed under the labels of its upstream Bazel build."""

_TARGET = """
cc_library(
    name = "{name}",
    defines = {defines},
    linkopts = {linkopts},
    visibility = ["//visibility:public"],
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
    return result.stdout.strip().split(" ")

def _system_library(ctx):
    build_files = {"": ""}
    for label, modules in ctx.attr.targets.items():
        package, name = label.split(":")
        flags = _flags(ctx, modules)
        build_files[package] = build_files.get(package, "") + _TARGET.format(
            name = name,
            defines = [flag[2:] for flag in flags if flag.startswith("-D")] + ctx.attr.defines,
            linkopts = [flag for flag in flags if flag[:2] in ["-l", "-L"] or flag == "-pthread"],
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
