// A process that runs peer.cc, which lists the commands.

#ifndef PARLEY_TESTS_REMOTE_NETWORK_CHILD_H_
#define PARLEY_TESTS_REMOTE_NETWORK_CHILD_H_

#include <poll.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <csignal>
#include <string>
#include <system_error>
#include <utility>

namespace parley::test {

// It must not outlive the thread that made it. The destructor kills it.
class Child {
 public:
  Child() {
    std::array<int, 2> ends{};
    check(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) == 0 ? 0 : errno);
    socket_ = ends[0];
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    std::string path = "tests/remote/network/peer";
    const std::array<char*, 2> arguments = {path.data(), nullptr};
    const int error = posix_spawn(&id_, path.c_str(), &actions, nullptr, arguments.data(), environ);
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    check(error);
  }
  Child(const Child&) = delete;
  Child& operator=(const Child&) = delete;
  ~Child() {
    kill();
    close(socket_);
  }

  void tell(const std::string& command) const {
    const std::string line = command + '\n';
    send(socket_, line.data(), line.size(), MSG_NOSIGNAL);
  }

  std::string answer() const {
    std::string line;
    for (char letter = 0; speaks_within(kLong) && read(socket_, &letter, 1) == 1; line += letter) {
      if (letter == '\n') return line;
    }
    return "no answer";
  }

  std::string ask(const std::string& command) const {
    tell(command);
    return answer();
  }

  // An exit counts too.
  bool speaks_within(std::chrono::milliseconds time) const {
    pollfd readable = {.fd = socket_, .events = POLLIN, .revents = 0};
    int ready = 0;
    do {
      ready = poll(&readable, 1, static_cast<int>(time.count()));
    } while (ready < 0 && errno == EINTR);
    return ready == 1;
  }

  // Ends its input, and tells whether it then exits with 0.
  bool exits_well() {
    shutdown(socket_, SHUT_WR);
    return speaks_within(kLong) && await(0) == 0;
  }

  // Each returns when it has taken effect.
  void kill() {
    if (signal(SIGKILL)) await(0);
  }
  void pause() {
    if (!std::exchange(paused_, true) && signal(SIGSTOP)) await(WUNTRACED);
  }
  void resume() {
    if (std::exchange(paused_, false)) signal(SIGCONT);
  }

 private:
  static constexpr std::chrono::seconds kLong{30};

  static void check(int error) {
    if (error != 0) throw std::system_error(error, std::generic_category(), "starting the peer");
  }

  bool signal(int number) const { return id_ > 0 && ::kill(id_, number) == 0; }

  int await(int options) {
    int status = -1;
    while (id_ > 0 && waitpid(id_, &status, options) < 0 && errno == EINTR) {
    }
    if (!WIFSTOPPED(status)) id_ = 0;
    return status;
  }

  pid_t id_ = 0;  // 0 once it has been reaped, since the number may then be another's.
  int socket_ = -1;
  bool paused_ = false;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_REMOTE_NETWORK_CHILD_H_
