// Sorts pieces for any number of sort_clusters, until it gets SIGTERM or SIGINT.

#include <pthread.h>

#include <csignal>
#include <cstddef>
#include <cstdlib>
#include <functional>
#include <iostream>
#include <span>
#include <string>
#include <string_view>
#include <thread>
#include <utility>
#include <vector>

#include "absl/cleanup/cleanup.h"
#include "absl/flags/flag.h"
#include "absl/flags/parse.h"
#include "absl/flags/usage.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "examples/io/files.h"
#include "examples/merge_sort_lines.h"
#include "examples/remote/protocol.h"
#include "examples/remote/security.h"
#include "parley/base/cpu.h"
#include "parley/remote/server.h"
#include "parley/sync/semaphore.h"

ABSL_FLAG(std::string, listen, "127.0.0.1:0", "HOST:PORT. Port 0 takes a free one.");
ABSL_FLAG(int, threads, 0, "The most pieces to sort at once; 0 stands for all available CPUs.");
ABSL_FLAG(int, sessions, 64,
          "The most sessions to serve at once, from 1 to 4096. A sort_cluster usually opens two.");
ABSL_FLAG(absl::Duration, timeout, absl::Minutes(1), "Drop a coordinator that is silent so long.");
ABSL_FLAG(std::string, tls_cert, "", "Use TLS, and show the certificate in this PEM file.");
ABSL_FLAG(std::string, tls_key, "", "A PEM file with the key of --tls_cert.");
ABSL_FLAG(
    std::string, tls_ca, "",
    "Serve only coordinators that this PEM file's CA has signed. Without it, anyone is served.");
ABSL_FLAG(bool, insecure, false, "Serve anyone on other machines, without TLS.");

namespace example {
namespace {

// A sort takes many times the memory of a piece with short lines, so it needs one of the `cpus`.
absl::StatusOr<std::string> sort_piece(std::string_view piece, Order order,
                                       parley::Semaphore& cpus) {
  if (absl::Status acquired = cpus.acquire(); !acquired.ok()) return acquired;
  const absl::Cleanup release = [&] { cpus.release(); };
  std::string run;
  run.reserve(piece.size());
  std::vector<std::string_view> lines;
  while (!piece.empty()) lines.push_back(take_line(piece));
  if (absl::Status sorted = sort_lines(lines, order, /*threads=*/1); !sorted.ok()) return sorted;
  for (const std::string_view line : lines) run.append(line).push_back('\n');
  return run;
}

absl::Status serve(parley::Session& session, parley::Semaphore& cpus) {
  const absl::StatusOr<bool> numeric = session.recv<bool>();
  const absl::StatusOr<bool> reverse = numeric.ok() ? session.recv<bool>() : numeric;
  const auto sort = [&] {
    absl::StatusOr<std::string> text = session.recv<std::string>();
    if (text.ok()) text = sort_piece(*text, {*numeric, *reverse}, cpus);
    return text.ok() ? session.send(*std::move(text)) : text.status();
  };
  absl::Status status = reverse.status();
  while (status.ok() && !session.finished()) {
    status = session.dispatch({{"sort", sort}, {"done", [] {}}});
  }
  return status;
}

void serve_all(const parley::SharedReceiver<parley::Session>& sessions, parley::Semaphore& cpus) {
  for (;;) {
    absl::StatusOr<parley::Session> session = sessions.recv();
    if (!session.ok()) return;
    session->cancel(serve(*session, cpus));
  }
}

absl::Status check_flags(std::span<char* const> arguments) {
  if (arguments.size() > 1) {
    return absl::InvalidArgumentError(
        absl::StrCat("unexpected argument ", arguments[1], "; see --help"));
  }
  if (absl::GetFlag(FLAGS_threads) < 0) {
    return absl::InvalidArgumentError("--threads must be positive, or 0 for all available CPUs");
  }
  if (const int sessions = absl::GetFlag(FLAGS_sessions); sessions < 1 || sessions > 4096) {
    return absl::InvalidArgumentError("--sessions must be from 1 to 4096");
  }
  if (absl::GetFlag(FLAGS_timeout) < absl::Milliseconds(200)) {
    return absl::InvalidArgumentError("--timeout must be at least 200ms");
  }
  return absl::OkStatus();
}

absl::Status run(std::span<char* const> arguments) {
  if (absl::Status checked = check_flags(arguments); !checked.ok()) return checked;
  if (absl::Status entered = enter_users_folder(); !entered.ok()) return entered;

  // Before there are other threads, so that they inherit it.
  sigset_t endings;
  sigemptyset(&endings);
  sigaddset(&endings, SIGINT);
  sigaddset(&endings, SIGTERM);
  pthread_sigmask(SIG_BLOCK, &endings, nullptr);

  const auto credentials =
      server_credentials({absl::GetFlag(FLAGS_tls_cert), absl::GetFlag(FLAGS_tls_key),
                          absl::GetFlag(FLAGS_tls_ca), absl::GetFlag(FLAGS_insecure)});
  if (!credentials.ok()) return credentials.status();
  const auto most_sessions = static_cast<std::size_t>(absl::GetFlag(FLAGS_sessions));
  absl::StatusOr<parley::remote::Server> server =
      parley::remote::make_server({.message_bytes = 2 * kMaxPieceBytes,
                                   .sessions = most_sessions,
                                   .silence = absl::GetFlag(FLAGS_timeout),
                                   .linger = absl::Seconds(1)});
  if (!server.ok()) return server.status();
  const auto sessions =
      server->offer(kSortProtocolName, sort_protocol(), {.roles = {"coordinator", "worker"}});
  if (!sessions.ok()) return sessions.status();
  const std::string wanted = absl::GetFlag(FLAGS_listen);
  const absl::StatusOr<std::string> address = server->listen(wanted, *credentials);
  if (!address.ok()) return explain_refusal(wanted, address.status());

  const int threads = absl::GetFlag(FLAGS_threads);
  parley::Semaphore cpus(
      static_cast<std::size_t>(threads == 0 ? parley::available_cpus() : threads));
  std::vector<std::jthread> serving;
  while (serving.size() < most_sessions) serving.emplace_back(serve_all, *sessions, std::ref(cpus));
  std::cout << *address << '\n' << std::flush;

  int received = 0;
  sigwait(&endings, &received);
  server->close();
  return absl::OkStatus();
}

}  // namespace
}  // namespace example

int main(int argc, char** argv) {
  absl::SetProgramUsageMessage(
      "sorts pieces of text for sort_cluster. Its first line of output is its address.\n"
      "  sort_worker --listen=127.0.0.1:0\n"
      "  sort_worker --listen=0.0.0.0:4000 --tls_cert=FILE --tls_key=FILE --tls_ca=FILE");
  const absl::Status status = example::run(absl::ParseCommandLine(argc, argv));
  if (status.ok()) return EXIT_SUCCESS;
  std::cerr << "sort_worker: " << status.message() << '\n';
  return EXIT_FAILURE;
}
