#include "examples/remote/local_workers.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <optional>
#include <system_error>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"

namespace example {
namespace {

std::optional<std::string> read_first_line(int file, absl::Duration timeout) {
  const auto limit = static_cast<int>(absl::ToInt64Milliseconds(std::min(timeout, absl::Hours(1))));
  pollfd input = {.fd = file, .events = POLLIN, .revents = 0};
  std::string line;
  for (char next = 0; poll(&input, 1, limit) == 1 && read(file, &next, 1) == 1; line += next) {
    if (next == '\n') return line;
  }
  return std::nullopt;
}

}  // namespace

LocalWorkers::~LocalWorkers() {
  for (const pid_t child : children_) kill(child, SIGKILL);
  for (const pid_t child : children_) waitpid(child, nullptr, 0);
}

absl::StatusOr<std::string> LocalWorkers::start(int sessions, absl::Duration timeout) {
  std::error_code unknown;
  const std::string program =
      std::filesystem::read_symlink("/proc/self/exe", unknown).replace_filename("sort_worker");
  const std::string failure = absl::StrCat("cannot start ", program, " as a local worker");
  if (unknown) return absl::ErrnoToStatus(unknown.value(), failure);
  int ends[2];
  if (access(program.c_str(), X_OK) != 0 || pipe2(ends, O_CLOEXEC) != 0) {
    return absl::ErrnoToStatus(errno, failure);
  }
  const absl::Cleanup close_pipe = [&] { close(ends[0]); };
  const std::string limit = absl::StrCat("--sessions=", sessions);

  std::signal(SIGCHLD, SIG_DFL);  // So that a child keeps its id until it is waited for.
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child == 0) {
    // The parent may have died before the signal was asked for.
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
        dup2(ends[1], STDOUT_FILENO) >= 0) {
      execl(program.c_str(), program.c_str(), "--listen=127.0.0.1:0", "--threads=1", limit.c_str(),
            nullptr);
    }
    _exit(EXIT_FAILURE);
  }
  const int cause = errno;
  close(ends[1]);
  if (child < 0) return absl::ErrnoToStatus(cause, failure);
  children_.push_back(child);

  std::optional<std::string> address = read_first_line(ends[0], timeout);
  if (!address) return absl::UnavailableError(absl::StrCat(failure, ": it gave no address"));
  return *std::move(address);
}

}  // namespace example
