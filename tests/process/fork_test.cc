// What a forked child can do, and what is left of a plug-in.

#include <dlfcn.h>
#include <gtest/gtest.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <functional>
#include <latch>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "parley/channels/pollable.h"
#include "parley/channels/selector.h"
#include "parley/fibers/fibers.h"
#include "parley/maps/hash_map.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/pool/pool.h"
#include "parley/protocols/logging.h"
#include "parley/protocols/registry.h"
#include "parley/protocols/session.h"
#include "parley/sync/fork_thread.h"
#include "parley/sync/semaphore.h"
#include "parley/sync/spin_lock.h"
#include "tests/process/time_limits.h"
#include "tests/support/threads.h"

namespace parley::test {

std::function<bool()> under_the_loaders_lock = [] { return true; };

// The plug-in's static constructor calls it.
extern "C" bool in_constructor() { return under_the_loaders_lock(); }

namespace {

using namespace std::chrono_literals;

// Whether `body` fails no expectation in a child, and that then gets through exit().
bool succeeds_in_child(const Job& body) {
  std::fflush(nullptr);
  const pid_t child = fork();
  if (child == 0) {
    alarm(60);
    body();
    std::exit(testing::Test::HasFailure() ? 1 : 0);
  }
  int how = -1;
  return waitpid(child, &how, 0) == child && how == 0;
}

bool is_readable(int fd) {
  pollfd entry = {.fd = fd, .events = POLLIN, .revents = 0};
  return poll(&entry, 1, 0) == 1;
}

TEST(Fork, TimeLimitsWorkInAChildAndInItsChild) {
  on_alarm_thread([] {});
  EXPECT_TRUE(succeeds_in_child([] {
    on_alarm_thread([] {});
    EXPECT_TRUE(succeeds_in_child([] { on_alarm_thread([] {}); }));
  }));
}

TEST(Fork, AParentsTimeLimitNeverEndsInTheChildWhichMayDestroyIt) {
  const Loop loop;
  std::atomic<bool> posted = false;
  const auto executor = [&, post = loop.executor()](Job job) {
    posted = true;
    post(std::move(job));
  };
  Task task = after_limit(executor, 300ms, [] {});
  EXPECT_TRUE(succeeds_in_child([&] {
    if (posted) return;  // The fork came too late to show anything.
    on_alarm_thread([] {});
    std::this_thread::sleep_for(400ms);
    EXPECT_FALSE(posted);
    task.destroy();
  }));
  loop.run_until_done(task);
}

TEST(Fork, AnArmOnAFutureOfTheParentsIsRefusedInTheChild) {
  for (const int idle_arms : {0, 40}) {
    Pool pool = make_pool({.workers = 1}).value();
    auto gate = make_promise<void>();
    const Future<void> future = pool.async([&] { return gate.second.wait(); });
    absl::Status told = absl::UnknownError("");
    Selector selector;
    selector.add(on_ready(future, [&](const absl::Status& status) { told = status; }));
    for (int i = 0; i < idle_arms; ++i) selector.add(on_timer(absl::InfiniteDuration(), [] {}));
    for (int i = 0; i < 20; ++i) EXPECT_FALSE(selector.try_select().ok());
    EXPECT_TRUE(succeeds_in_child([&] {
      EXPECT_TRUE(selector.select().ok());
      EXPECT_TRUE(absl::IsFailedPrecondition(told));
    }));
    EXPECT_TRUE(gate.first.resolve().ok() && selector.select().ok() && told.ok());
  }
}

TEST(Fork, TheThreadOfTimeLimitsMayFork) {
  on_alarm_thread([] { EXPECT_TRUE(succeeds_in_child([] { on_alarm_thread([] {}); })); });
}

// Between them, these use all that a process shares.
const std::vector<Job>& uses() {
  static SpinLock* const locks = new SpinLock[2];
  static const pid_t first = getpid();
  static const std::vector<Job> all = {
      [] { const Task task = after_limit([](const Job& job) { job(); }, 1h, [] {}); },
      [] { on_alarm_thread([] {}); },
      [] {
        auto ends = make_session(proto::send<int>().then(proto::end()));
        EXPECT_FALSE(ends.first.send("a violation, which is logged").ok());
        static_cast<void>(session_report());
      },
      [] {
        HashMap<int, std::string> map;
        for (int i = 0; i < 50; ++i) map.insert(i, "value");
        for (int i = 0; i < 50; ++i) map.erase(i);
        reclaim_retired();
      },
      [] {
        on_threads(2, [](int) {
          for (int i = 0; i < 100; ++i) const std::lock_guard guard(locks[getpid() == first]);
        });
      },
  };
  return all;
}

TEST(Fork, AChildCanUseEverythingWhateverOtherThreadsWereDoing) {
  EXPECT_TRUE(succeeds_in_child([] {
    ASSERT_NE(std::freopen("/dev/null", "w", stderr), nullptr);
    enable_session_registry();
    std::vector<std::jthread> threads;
    for (const Job& use : uses()) {
      threads.emplace_back([&use](const std::stop_token& stop) {
        while (!stop.stop_requested()) use();
      });
    }
    for (int round = 0; round < 40; ++round) {
      ASSERT_TRUE(succeeds_in_child([] {
        for (const Job& use : uses()) use();
      }));
    }
  }));
}

TEST(Fork, AChildDestroysAMapWhoseValueAnotherThreadWasDestroying) {
  std::latch inside(1);
  std::latch go_on(1);
  std::optional<HashMap<int, std::shared_ptr<void>>> map(std::in_place);
  const std::jthread eraser([&] {
    map->insert(1, std::shared_ptr<void>(nullptr, [&](void*) {
                  inside.count_down();
                  go_on.wait();
                }));
    map->erase(1);
    reclaim_retired();
  });
  inside.wait();
  EXPECT_TRUE(succeeds_in_child([&] { map.reset(); }));
  go_on.count_down();
}

TEST(Fork, AChildNeitherRingsNorSilencesItsParentsDescriptor) {
  auto queue = make_queue<int>();
  auto events = make_pollable(std::move(queue.second)).value();
  const int fd = events.fd();
  EXPECT_TRUE(succeeds_in_child([&] {
    EXPECT_TRUE(absl::IsUnavailable(events.try_recv().status()));
    EXPECT_FALSE(is_readable(fd));
  }));
  EXPECT_TRUE(is_readable(fd));

  EXPECT_TRUE(absl::IsUnavailable(events.try_recv().status()));
  EXPECT_TRUE(succeeds_in_child([&] {
    EXPECT_TRUE(queue.first.send(1).ok());
    EXPECT_TRUE(is_readable(fd));
    EXPECT_EQ(events.try_recv().value_or(0), 1);
    EXPECT_TRUE(queue.first.send(2).ok());
  }));
  EXPECT_FALSE(is_readable(fd));

  EXPECT_TRUE(queue.first.send(3).ok());
  EXPECT_TRUE(succeeds_in_child([&] {
    EXPECT_EQ(events.fd(), fd);
    EXPECT_TRUE(is_readable(fd));
    EXPECT_EQ(events.try_recv().value_or(0), 3);
  }));
  EXPECT_EQ(events.try_recv().value_or(0), 3);
}

TEST(Fork, AChildDoesNotWaitForItsParentsThreads) {
  std::latch go_on(1);
  const std::ptrdiff_t before = count_threads();
  auto finished = fork_thread([] { return 5; });
  ASSERT_TRUE(eventually([&] { return count_threads() <= before; }));
  auto running = fork_thread([&] { go_on.wait(); });
  EXPECT_TRUE(succeeds_in_child([&] {
    EXPECT_TRUE(absl::IsFailedPrecondition(running.join()));
    running = {};
    EXPECT_EQ(fork_thread([] { return 1; }).join().value_or(0), 1);
    const absl::StatusOr<int> result = finished.join();
    EXPECT_TRUE(result.ok() ? *result == 5 : absl::IsFailedPrecondition(result.status()));
  }));
  go_on.count_down();
}

TEST(Unloading, LeavesNothingForALaterExitOrForkToCall) {
  EXPECT_TRUE(succeeds_in_child([] {
    constexpr const char* kPath = "tests/process/plugin.so";
    for (int round = 0; round < 3; ++round) {
      void* const plugin = dlopen(kPath, RTLD_NOW);
      ASSERT_NE(plugin, nullptr) << dlerror();
      std::latch used(1);
      std::latch unloaded(1);
      std::thread user([&] {
        EXPECT_TRUE(reinterpret_cast<bool (*)()>(dlsym(plugin, "use_parley"))());
        used.count_down();
        unloaded.wait();
      });
      used.wait();
      EXPECT_EQ(dlclose(plugin), 0);
      EXPECT_EQ(dlopen(kPath, RTLD_NOW | RTLD_NOLOAD), nullptr);
      unloaded.count_down();
      user.join();
      EXPECT_TRUE(eventually([] { return count_threads() == 1; }));
      EXPECT_TRUE(succeeds_in_child([] {}));
    }
  }));
}

TEST(Loading, AConstructorMayWaitForThreadsThatAreNewToParley) {
  EXPECT_TRUE(succeeds_in_child([] {
    Pool older = make_pool({.workers = 1}).value();
    int calls = 0;
    under_the_loaders_lock = [&] {
      Semaphore from_a_spare(0);
      const auto waiting = older.async([&] { return from_a_spare.acquire(); });
      EXPECT_TRUE(older.spawn([&] { from_a_spare.release(); }).ok());
      std::thread([&] { EXPECT_TRUE(fibers::run([&] { ++calls; }).ok()); }).join();
      std::thread([&] { EXPECT_TRUE(make_pool().value().run([&] { ++calls; }).ok()); }).join();
      return waiting.wait().ok();
    };
    void* const plugin = dlopen("tests/process/plugin.so", RTLD_NOW);
    ASSERT_NE(plugin, nullptr) << dlerror();
    EXPECT_EQ(calls, 2);
    EXPECT_TRUE(reinterpret_cast<bool (*)()>(dlsym(plugin, "use_parley"))());
  }));
}

}  // namespace

}  // namespace parley::test
