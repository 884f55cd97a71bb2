#include "tests/support/faults.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <mutex>
#include <vector>

namespace parley::test {
namespace {

std::mutex targets_mutex;
std::vector<pthread_t> targets;

}  // namespace

bool refuse_membarrier() {
  sock_filter filter[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  const sock_fprog program = {.len = std::size(filter), .filter = filter};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, &program) == 0;
}

NoThreads::NoThreads() {
  pthread_attr_t impossible;
  if (pthread_getattr_default_np(&usual_) != 0 || pthread_attr_init(&impossible) != 0 ||
      pthread_attr_setstacksize(&impossible, SIZE_MAX / 16 * 15 & ~std::size_t{0xffff}) != 0 ||
      pthread_setattr_default_np(&impossible) != 0) {
    std::abort();
  }
  pthread_attr_destroy(&impossible);
}

NoThreads::~NoThreads() {
  pthread_setattr_default_np(&usual_);
  pthread_attr_destroy(&usual_);
}

SignalStorm::Target::Target() {
  const std::lock_guard lock(targets_mutex);
  targets.push_back(pthread_self());
}

SignalStorm::Target::~Target() {
  const std::lock_guard lock(targets_mutex);
  std::erase(targets, pthread_self());
}

SignalStorm::SignalStorm() {
  struct sigaction action = {};  // Without SA_RESTART.
  action.sa_handler = [](int) {};
  sigaction(SIGUSR1, &action, nullptr);
  thread_ = std::jthread([](const std::stop_token& stop) {
    for (std::size_t turn = 0; !stop.stop_requested(); ++turn) {
      std::this_thread::sleep_for(std::chrono::microseconds(100));
      const std::lock_guard lock(targets_mutex);
      if (!targets.empty()) pthread_kill(targets[turn % targets.size()], SIGUSR1);
    }
  });
}

}  // namespace parley::test
