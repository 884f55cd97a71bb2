"""Where the system has each library that Parley's BUILD files name.

`targets` leads from the labels of the library's own Bazel build to pkg-config modules, or to -l
flags. system_modules reads this file too, so it holds nothing but literals.
"""

LIBRARIES = {
    "com_google_absl": {
        "module": "abseil-cpp",
        "package": "libabsl-dev",
        "targets": {
            "absl/base:core_headers": ["absl_core_headers"],
            "absl/cleanup:cleanup": ["absl_cleanup"],
            "absl/container:flat_hash_map": ["absl_flat_hash_map"],
            "absl/container:flat_hash_set": ["absl_flat_hash_set"],
            "absl/container:inlined_vector": ["absl_inlined_vector"],
            "absl/flags:commandlineflag": ["absl_flags_commandlineflag"],
            "absl/flags:flag": ["absl_flags"],
            "absl/flags:parse": ["absl_flags_parse"],
            "absl/flags:reflection": ["absl_flags_reflection"],
            "absl/flags:usage": ["absl_flags_usage"],
            "absl/functional:function_ref": ["absl_function_ref"],
            "absl/hash:hash": ["absl_hash"],
            "absl/status:status": ["absl_status"],
            "absl/status:statusor": ["absl_statusor"],
            "absl/strings:cord": ["absl_cord"],
            "absl/strings:str_format": ["absl_str_format"],
            "absl/strings:strings": ["absl_strings"],
            "absl/synchronization:synchronization": ["absl_synchronization"],
            "absl/time:time": ["absl_time"],
        },
    },
    "boost.context": {
        "module": "boost.context",
        "package": "libboost-context-dev",
        "targets": {":boost.context": ["-lboost_context"]},
    },
    "boost.intrusive": {
        "module": "boost.intrusive",
        "package": "libboost-dev",
        "targets": {":boost.intrusive": []},
    },
    "highway": {
        "module": "highway",
        "package": "libhwy-dev",
        "targets": {"hwy/contrib/sort:vqsort": ["libhwy-contrib", "libhwy"]},
    },
    "spdlog": {
        "module": "spdlog",
        "package": "libspdlog-dev",
        "targets": {":spdlog": ["spdlog"]},
    },
}

DEVELOPMENT_LIBRARIES = {
    "com_github_google_benchmark": {
        "module": "google_benchmark",
        "package": "libbenchmark-dev",
        "targets": {":benchmark": ["benchmark"]},
    },
    "com_google_googletest": {
        "module": "googletest",
        "package": "libgmock-dev",
        "targets": {":gtest": ["gmock"], ":gtest_main": ["gmock_main"]},
    },
}
