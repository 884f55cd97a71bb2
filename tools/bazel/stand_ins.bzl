"""Offline stand-ins for the repositories that an old Bazel would have to download."""

_CC_RULES = ["cc_binary", "cc_import", "cc_library", "cc_test", "cc_toolchain", "cc_toolchain_suite"]

def _rules_cc(ctx):
    ctx.file("BUILD.bazel")
    ctx.file("cc/BUILD.bazel")
    ctx.file("cc/defs.bzl", "\n".join([
        "def {0}(**attrs):\n    native.{0}(**attrs)\n".format(rule)
        for rule in _CC_RULES
    ]))

# Debian's own bazel-rules-cc does not load in Debian's Bazel.
rules_cc_stand_in = repository_rule(_rules_cc)

def _rules_shell(ctx):
    ctx.file("BUILD.bazel")
    ctx.file("shell/BUILD.bazel")
    ctx.file("shell/sh_test.bzl", "def sh_test(**attrs):\n    native.sh_test(**attrs)\n")

rules_shell_stand_in = repository_rule(_rules_shell)

def _coverage_tools(ctx):
    ctx.file("BUILD.bazel", "\n".join([
        'filegroup(name = "{}", visibility = ["//visibility:public"])'.format(name)
        for name in ["coverage_report_generator", "lcov_merger"]
    ]))

coverage_tools_stand_in = repository_rule(_coverage_tools)
