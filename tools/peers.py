"""Builds the scoreboard's peers that Bazel cannot: those in other languages, or newer than Debian 12's."""

import os
import pathlib
import re
import shutil
import subprocess
import sys

ROOT = pathlib.Path(__file__).resolve().parent.parent
BENCH = ROOT / "bench"
DOWNLOADS = pathlib.Path(os.environ.get("XDG_CACHE_HOME", pathlib.Path.home() / ".cache")) / "parley"
RUST_FLAGS = ["--edition=2021", "-Copt-level=3", "-Ccodegen-units=1", "-Cpanic=abort"]


def from_conda_forge(folder, package, part):
    """The path of `part` of the package, which is installed the first time."""
    prefix = DOWNLOADS / folder
    if not (prefix / part).exists():
        if not shutil.which("micromamba"):
            sys.exit(f"a peer needs {package}. Install that, or micromamba to fetch it from conda-forge")
        subprocess.check_call(["micromamba", "create", "--quiet", "--yes", "--prefix", prefix,
                               "--override-channels", "-c", "conda-forge", package], stdout=sys.stderr)
    return prefix / part


def compiler(name, version_argument, least, package):
    """The one on the PATH if its version is at least 1.`least`."""
    if found := shutil.which(name):
        version = subprocess.check_output([found, version_argument], text=True)
        if int(re.search(r"1\.(\d+)", version)[1]) >= least:
            return found
    return from_conda_forge(package.split("-")[0], f"{package}>=1.{least}", f"bin/{name}")


def rustc():
    return compiler("rustc", "--version", 81, "rust")  # From then on, its stable sort is driftsort.


def rust_sort(output):
    subprocess.check_call([rustc(), *RUST_FLAGS, "--crate-type=cdylib", "-o", output,
                           BENCH / "sort" / "rust_peer.rs"])


def crossbeam(output):
    crates = DOWNLOADS / "crossbeam" / "usr" / "share" / "cargo" / "registry"
    if not crates.exists():
        subprocess.check_call([ROOT / "tools" / "unpack_debian", "trixie", DOWNLOADS / "crossbeam",
                               "librust-crossbeam-channel-dev", "librust-crossbeam-utils-dev"])
    command = [rustc(), *RUST_FLAGS, "-L", output.parent]
    for part in ("utils", "channel"):
        source = next(crates.glob(f"crossbeam-{part}-*")) / "src" / "lib.rs"
        subprocess.check_call([*command, "--crate-type=rlib", f"--crate-name=crossbeam_{part}",
                               '--cfg=feature="std"', "--cap-lints=allow", "--out-dir", output.parent,
                               source])
        command += ["--extern", f"crossbeam_{part}"]
    subprocess.check_call([*command, "-Clto", "-o", output, BENCH / "channels" / "crossbeam_peer.rs"])


def go(output):
    subprocess.check_call([compiler("go", "version", 22, "go-nocgo"), "build", "-o", output,
                           BENCH / "channels" / "go_peer.go"], env={**os.environ, "CGO_ENABLED": "0"})


def boost_map(output):
    headers = from_conda_forge("boost", "libboost-headers>=1.91", "include")
    subprocess.check_call(["g++", "-std=c++20", "-O2", "-DNDEBUG", "-shared", "-fPIC", "-fvisibility=hidden",
                           "-ftls-model=initial-exec", "-I", ROOT, "-isystem", headers, "-o", output,
                           BENCH / "maps" / "boost_peer.cc"])


# For each benchmark: the variable in which it looks for a peer, the peer's file, and how to build it.
PEERS = {
    "sort/sort_benchmark": [("PARLEY_RUST_PEER", "librust_peer.so", rust_sort)],
    "maps/map_bench": [("PARLEY_BOOST_PEER", "libboost_peer.so", boost_map)],
    "channels/shared_bench": [("PARLEY_CROSSBEAM_PEER", "crossbeam_peer", crossbeam),
                              ("PARLEY_GO_PEER", "go_peer", go)],
}


def build(program, folder):
    """Builds the peers of `program` in `folder`, and names them in the environment."""
    for variable, name, make in PEERS.get(program, []):
        make(folder / name)
        os.environ[variable] = str(folder / name)
