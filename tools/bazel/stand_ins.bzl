"""Offline stand-ins for the repositories that Bazel 4 would download for any C++ build."""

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

def _coverage_tools(ctx):
    ctx.file("BUILD.bazel", "\n".join([
        'filegroup(name = "{}", visibility = ["//visibility:public"])'.format(name)
        for name in ["coverage_report_generator", "lcov_merger"]
    ]))

coverage_tools_stand_in = repository_rule(_coverage_tools)
