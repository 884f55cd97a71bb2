// Prints what merge_sort prints, but has sort_workers do the sorting, and keeps little in memory.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <filesystem>
#include <iostream>
#include <span>
#include <string>
#include <system_error>
#include <utility>
#include <vector>

#include "absl/flags/flag.h"
#include "absl/flags/usage.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "examples/io/files.h"
#include "examples/merge_sort_options.h"
#include "examples/remote/cluster.h"
#include "examples/remote/local_workers.h"
#include "examples/remote/passes.h"
#include "examples/remote/protocol.h"
#include "parley/base/cpu.h"

ABSL_FLAG(bool, numeric, false, "Or -n. Order the lines by their value as decimal numbers.");
ABSL_FLAG(bool, reverse, false,
          "Or -r. Put the greatest first. Equal lines still keep their order.");
ABSL_FLAG(bool, stable, false, "Or -s. Equal lines keep their order, as they do without it.");
ABSL_FLAG(std::string, output, "",
          "Or -o FILE. Write to this file, which may be an input, instead of stdout.");
ABSL_FLAG(std::vector<std::string>, workers, {},
          "The addresses that the sort_workers printed, with commas between them.");
ABSL_FLAG(int, threads, 0,
          "Without --workers, the most local ones to start, each to sort on one thread; 0 stands "
          "for all available CPUs. No more than 8 are started.");
ABSL_FLAG(int, sessions, 2, "How many pieces each worker has at a time, from 1 to 64.");
ABSL_FLAG(std::size_t, piece_bytes, example::kMaxPieceBytes, "The size of a piece, up to 1 MiB.");
ABSL_FLAG(
    absl::Duration, timeout, absl::Seconds(10),
    "A worker counts as dead if it is silent for so long, or keeps a piece ten times as long.");
ABSL_FLAG(std::string, tls_ca, "",
          "Use TLS, and trust workers that this PEM file's CA has signed.");
ABSL_FLAG(std::string, tls_cert, "", "A PEM file with the certificate to show, for mutual TLS.");
ABSL_FLAG(std::string, tls_key, "", "A PEM file with the key of --tls_cert.");
ABSL_FLAG(bool, insecure, false, "Reach workers on other machines without TLS.");

namespace example {
namespace {

absl::Status check_flags(const Job& job, const ClusterOptions& options) {
  if (absl::GetFlag(FLAGS_threads) < 0) {
    return absl::InvalidArgumentError("--threads must be positive, or 0 for all available CPUs");
  }
  if (options.sessions < 1 || options.sessions > 64) {
    return absl::InvalidArgumentError("--sessions must be from 1 to 64");
  }
  if (job.piece_bytes < 1 || job.piece_bytes > kMaxPieceBytes) {
    return absl::InvalidArgumentError("--piece_bytes must be from 1 to 1048576");
  }
  if (options.timeout < absl::Milliseconds(200)) {
    return absl::InvalidArgumentError("--timeout must be at least 200ms");
  }
  if (std::ranges::count(options.addresses, "") > 0) {
    return absl::InvalidArgumentError("--workers has an empty address");
  }
  if (options.addresses.empty() && options.security.has_tls()) {
    return absl::InvalidArgumentError("the TLS flags need --workers");
  }
  return absl::OkStatus();
}

// Otherwise a temporary file or a socket would take the place of a closed one, and get the output.
void make_closed_streams_fail() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

std::uint64_t size_or_zero(std::span<const std::string> paths) {
  std::uint64_t size = 0;
  for (const std::string& path : paths) {
    std::error_code unknown;
    size += std::filesystem::file_size(path == "-" ? "/dev/stdin" : path, unknown);
    if (unknown) return 0;
  }
  return size;
}

absl::StatusOr<RunFile> make_runs(const Job& job, ClusterOptions options, Progress& progress) {
  constexpr int kMostLocalWorkers = 8;
  LocalWorkers local_workers;
  if (options.addresses.empty()) {
    const int threads = absl::GetFlag(FLAGS_threads);
    const int count =
        std::min(threads == 0 ? parley::available_cpus() : threads, kMostLocalWorkers);
    for (int i = 0; i < count; ++i) {
      absl::StatusOr<std::string> address = local_workers.start(options.sessions, options.timeout);
      if (!address.ok()) return address.status();
      options.addresses.push_back(*std::move(address));
    }
    options.security = {};
  }
  progress.start("sorting", size_or_zero(job.paths));
  return sort_pieces(job, options, progress);
}

absl::Status run(std::span<char* const> command_line) {
  make_closed_streams_fail();
  absl::StatusOr<std::vector<std::string>> paths = parse_options(command_line);
  if (!paths.ok()) return paths.status();
  if (paths->empty() && command_line.size() == 1 && isatty(STDIN_FILENO) != 0) {
    return absl::InvalidArgumentError("name a FILE, or - for standard input; see --help");
  }
  if (paths->empty()) paths->emplace_back("-");

  const Job job = {.paths = *std::move(paths),
                   .order = {absl::GetFlag(FLAGS_numeric), absl::GetFlag(FLAGS_reverse)},
                   .piece_bytes = absl::GetFlag(FLAGS_piece_bytes)};
  const ClusterOptions options = {
      .addresses = absl::GetFlag(FLAGS_workers),
      .security = {absl::GetFlag(FLAGS_tls_cert), absl::GetFlag(FLAGS_tls_key),
                   absl::GetFlag(FLAGS_tls_ca), absl::GetFlag(FLAGS_insecure)},
      .sessions = absl::GetFlag(FLAGS_sessions),
      .timeout = absl::GetFlag(FLAGS_timeout)};
  if (absl::Status checked = check_flags(job, options); !checked.ok()) return checked;
  if (absl::Status entered = enter_users_folder(); !entered.ok()) return entered;

  Progress progress;
  absl::StatusOr<RunFile> runs = make_runs(job, options, progress);
  if (!runs.ok()) return runs.status();
  return merge_to_output(*std::move(runs), job.order, absl::GetFlag(FLAGS_output), progress);
}

}  // namespace
}  // namespace example

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "sorts lines as merge_sort does, on sort_workers.\n"
      "  sort_cluster --workers=A,B [-nrs] [-o FILE] FILE...   - or no FILE is standard input\n"
      "  sort_cluster [-nrs] [-o FILE] FILE...                 start workers on this machine\n"
      "It needs room in $TMPDIR or /tmp for up to twice the input.");
  const absl::Status status = example::run({argv, argv + argc});
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "sort_cluster: " << status.message() << '\n';
  return EXIT_FAILURE;
}
