// Fibers in a process that is the user's: errno, the locale, exit(), fork() and forced unwinding.

#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <filesystem>
#include <locale>
#include <string>
#include <thread>
#include <vector>

#include "parley/queues/spsc_queue.h"
#include "tests/fibers/children.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/tracked.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

struct Pipe {
  Pipe() : Pipe(open()) {}
  explicit Pipe(std::array<int, 2> fds) : ends(fds), reading(fds[0]), writing(fds[1]) {}

  static std::array<int, 2> open() {
    std::array<int, 2> fds = {};
    EXPECT_EQ(pipe2(fds.data(), O_NONBLOCK), 0);
    return fds;
  }
  void put() const { EXPECT_EQ(write(ends[1], "x", 1), 1); }

  std::array<int, 2> ends;
  Rcfd reading;
  Rcfd writing;
};

TEST(Errno, BelongsToTheFiber) {
  Pipe quiet;
  Rcfd closed(1'000'000);
  auto ends = make_queue<int>();
  const Job waits[] = {yield,
                       [] { return sleep(1ms); },
                       [] { return sleep(60ms); },
                       [&] { return ends.second.recv(2ms).status(); },
                       [&] { return wait_readable(quiet.reading, 2ms); },
                       [&] { return wait_readable(closed); },
                       [] { return scope([] { return yield(); }); },
                       [] { return run_on_thread([] { errno = 0; }); }};
  errno = EDOM;
  const absl::Status status = run([&](Scope& scope) {
    int fibers = 0;
    for (const Job& wait : waits) {
      start(scope, [&, own = 1000 + ++fibers] {
        errno = own;
        wait().IgnoreError();
        EXPECT_EQ(errno, own);
      });
    }
  });
  EXPECT_EQ(errno, EDOM);
  EXPECT_OK(status);
}

// ThreadSanitizer keeps a thread of its own.
#ifndef ABSL_HAVE_THREAD_SANITIZER
TEST(LocaleDeathTest, DoesNotHideADeadlock) {
  struct ReadsNothing : std::codecvt<char, char, std::mbstate_t> {
    bool do_always_noconv() const noexcept override { return false; }
    result do_in(std::mbstate_t&, const char* from, const char*, const char*& from_next, char* to,
                 char*, char*& to_next) const override {
      from_next = from;
      to_next = to;
      return error;
    }
  };
  in_a_child([] {
    std::locale::global(std::locale(std::locale::classic(), new ReadsNothing));
    EXPECT_CODE(run(Job(sleep_for_ever)), kFailedPrecondition);
  });
}
#endif

// Only the stack of its caller points to the memory.
[[gnu::noinline]] absl::Status while_holding_memory(const Job& job) {
  std::vector<char> held(1111);
  asm volatile("" : : "r"(&held) : "memory");
  return job();
}

// A leak report would change the status.
TEST(ExitDeathTest, GivesItsStatusAndWhatOtherStacksHoldIsNoLeak) {
  static const FiberLocal<std::string> name;
  const auto beside_a_sleeper = [](const Job& job) -> Block {
    return [job](Scope& scope) {
      name.with(std::string(100, 'x'),
                [&] { start(scope, [] { while_holding_memory(sleep_for_ever).IgnoreError(); }); });
      return while_holding_memory(job);
    };
  };
  const Job leave = []() -> absl::Status { std::exit(7); };
  const Job elsewhere = [&] { return run_on_thread(beside_a_sleeper(leave)); };
  for (const Job& job : {leave, elsewhere}) {
    EXPECT_EXIT(while_holding_memory([&] { return run(beside_a_sleeper(job)); }).IgnoreError(),
                testing::ExitedWithCode(7), "^$");
  }
}

#ifdef ABSL_HAVE_ADDRESS_SANITIZER
TEST(ExitDeathTest, ARealLeakIsStillReported) {
  const auto leak_and_leave = [] {
    std::thread([] {
      for (int i = 0; i < 100; ++i) asm volatile("" : : "r"(new int) : "memory");
    }).join();
    std::exit(0);
  };
  EXPECT_DEATH(run(leak_and_leave).IgnoreError(), "detected memory leaks");
}
#endif

void expect_success_of(pid_t child) {
  int status = -1;
  EXPECT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
}

// ThreadSanitizer takes fibers for threads, and sees no order between those in a child.
#ifndef ABSL_HAVE_THREAD_SANITIZER
TEST(Fork, InAFiberGivesTheChildWaitsOfItsOwn) {
  Pipe pipe;
  Pipe other;
  pid_t child = -1;
  absl::Status waited;
  EXPECT_OK(run([&](Scope& scope) {
    start(scope, [&] { waited = wait_readable(pipe.reading, 1min); });
    start(scope, [&] { EXPECT_OK(wait_readable(other.reading, 1min)); });
    child = ::fork();
    if (child == 0) {
      // One wait goes on in the child. The other leaves it, and must stay in the parent.
      other.put();
      EXPECT_OK(sleep(5ms));
      return scope.cancel();
    }
    expect_success_of(child);
    pipe.put();
  }));
  if (child == 0) {
    EXPECT_CODE(waited, kAborted);
    EXPECT_OK(run([&] { return wait_readable(other.reading); }));
    end_child();
  }
  EXPECT_OK(waited);
}

TEST(Fork, LeavesAloneTheNumbersThatAChildHasUsedAgain) {
  Pipe pipe;
  pid_t child = -1;
  const int first = dup(0);
  close(first);
  EXPECT_OK(run([&] {
    EXPECT_CODE(wait_readable(pipe.reading, 1ms), kDeadlineExceeded);
    child = ::fork();
    for (int i = 0; i < 2 && child == 0; ++i) dup2(pipe.ends[1], first + i);
  }));
  if (child == 0) {
    EXPECT_TRUE(fcntl(first, F_GETFD) != -1 && fcntl(first + 1, F_GETFD) != -1);
    end_child();
  }
  expect_success_of(child);
}
#endif

// Whether an eventfd of the process is readable.
bool a_bell_rings() {
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    std::error_code gone;
    if (std::filesystem::read_symlink(entry, gone) != "anon_inode:[eventfd]") continue;
    pollfd bell = {.fd = std::stoi(entry.path().filename()), .events = POLLIN, .revents = 0};
    if (poll(&bell, 1, 0) == 1) return true;
  }
  return false;
}

TEST(Fork, AChildThatWakesAnotherThreadsFiberDoesNotWakeItsParent) {
  Pipe pipe;
  auto ends = make_queue<int>();
  std::atomic<bool> waiting = false;
  const std::jthread server([&] {
    EXPECT_OK(run([&](Scope& scope) {
      EXPECT_OK(scope.fork_daemon([&] { return wait_readable(pipe.reading); }));
      EXPECT_OK(sleep(1ms));
      waiting = true;
      EXPECT_EQ(ends.second.recv().value_or(0), 2);
    }));
  });
  while (!waiting) std::this_thread::yield();
  std::this_thread::sleep_for(20ms);
  const pid_t child = ::fork();
  if (child == 0) {
    EXPECT_OK(ends.first.send(1));
    EXPECT_OK(run([] { return sleep(1ms); }));
    end_child();
  }
  expect_success_of(child);
  EXPECT_FALSE(a_bell_rings());
  EXPECT_OK(ends.first.send(2));
}

// Runs `body` in a scheduler on a thread that must not get past that, and gives the thread's
// result.
void* unwound(const Block& body, const std::function<void(pthread_t)>& meanwhile = nullptr) {
  struct Shared {
    const Block& body;
    bool cleaned_up = false;
  } shared = {body};
  const auto entry = [](void* erased) -> void* {
    Shared& own = *static_cast<Shared*>(erased);
    const test::OnDestroy outside([&] { own.cleaned_up = true; });
    run(own.body).IgnoreError();
    return nullptr;
  };
  pthread_t thread{};
  void* result = nullptr;
  EXPECT_EQ(pthread_create(&thread, nullptr, entry, &shared), 0);
  if (meanwhile) meanwhile(thread);
  EXPECT_EQ(pthread_join(thread, &result), 0);
  EXPECT_TRUE(shared.cleaned_up);
  return result;
}

// Wherever `leave` is called, every fiber ends and every hook runs before the thread does.
void expect_orderly_end(const std::function<void()>& leave, void* result) {
  const Block places[] = {
      [&](Scope&) { return leave(), absl::OkStatus(); },
      [&](Scope& outer) { return outer.fork(leave).IgnoreError(), sleep_for_ever(); },
      [&](Scope& outer) { return outer.fork_promise(leave).wait(); },
      [&](Scope&) { return protect([&] { return both(Job(sleep_for_ever), leave); }); },
      [&](Scope&) { return scope([&](Scope& inner) { inner.on_release(leave); }, 1h); }};
  for (const Block& place : places) {
    std::string log;
    auto ends = make_queue<int>();
    const Block body = [&](Scope& scope) {
      scope.on_release([&] { log += sleep(1ms).ok() ? "h" : ""; });
      start(scope, [&] { log += absl::IsAborted(ends.second.recv().status()) ? "r" : ""; });
      return place(scope);
    };
    EXPECT_EQ(unwound(body), result);
    EXPECT_EQ(log, "rh");
    EXPECT_OK(ends.first.send(1));
  }
}

// ThreadSanitizer does not allow it on another stack.
#ifndef ABSL_HAVE_THREAD_SANITIZER
TEST(ForcedUnwinding, ByPthreadExitPassesThrough) {
  int result = 0;
  expect_orderly_end([&] { pthread_exit(&result); }, &result);
}
#endif

TEST(ForcedUnwinding, ByPthreadCancelPassesThroughFromTheUsersOwnCancellationPoint) {
  Pipe pipe;
  const auto leave = [&] {
    pthread_cancel(pthread_self());
    EXPECT_CODE(wait_readable(pipe.reading, 0s), kDeadlineExceeded);
    pthread_testcancel();
  };
  expect_orderly_end(leave, PTHREAD_CANCELED);
}

TEST(ForcedUnwinding, EndsASchedulerThatWaitsForADescriptor) {
  Pipe pipe;
  absl::Status waited;
  const Block body = [&](Scope&) { return waited = wait_readable(pipe.reading); };
  EXPECT_EQ(unwound(body, pthread_cancel), PTHREAD_CANCELED);
  EXPECT_CODE(waited, kAborted);
}

}  // namespace
}  // namespace parley::fibers
