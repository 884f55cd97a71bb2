// Hazard pointers, Arc and Rcfd, on real threads and real descriptors.

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <latch>
#include <thread>
#include <vector>

#include "parley/memory/arc.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/rcfd.h"
#include "tests/linearizability/tester.h"
#include "tests/support/faults.h"
#include "tests/support/heap.h"
#include "tests/support/outcomes.h"
#include "tests/support/system_calls.h"
#include "tests/support/tracked.h"

namespace parley {
namespace {

using namespace std::chrono_literals;
using test::Tracked;

std::atomic<int> alive = 0;

struct Object : HazardObject<Object> {
  Tracked tracked{7, alive};
};

class Hazards : public testing::Test {
 protected:
  ~Hazards() override {
    delete current.load();
    reclaim_retired();
    EXPECT_EQ(alive, 0);
  }

  void replace() { current.exchange(new Object)->retire(); }

  void stress(int threads, int steps) {
    std::vector<std::jthread> running(static_cast<std::size_t>(threads));
    for (std::jthread& thread : running) {
      thread = std::jthread([&] {
        for (int i = 0; i < steps; ++i) {
          if (i % 2 == 0) replace();
          EXPECT_EQ(make_hazard_pointer().protect(current)->tracked.id(), 7);
        }
      });
    }
  }

  std::atomic<Object*> current = new Object;
};

TEST_F(Hazards, KeepAnObjectUntilItsProtectionIsReset) {
  HazardPointer hazard = make_hazard_pointer();
  Object* old = hazard.protect(current);
  replace();
  HazardPointer moved = std::move(hazard);
  reclaim_retired();
  EXPECT_EQ(alive, 2);
  EXPECT_FALSE(moved.try_protect(old, current));
  EXPECT_EQ(old, current);
  reclaim_retired();
  EXPECT_EQ(alive, 1);
}

TEST_F(Hazards, BoundTheGarbageWhileAReaderIsStalled) {
  HazardPointer hazard = make_hazard_pointer();
  const Object* held = hazard.protect(current);
  int most = 0;
  std::jthread([&] {
    for (int i = 0; i < 100'000; ++i) {
      replace();
      most = std::max(most, alive.load());
    }
  }).join();
  EXPECT_LT(most, 2048 + 3 * 20);
  EXPECT_EQ(held->tracked.id(), 7);
  EXPECT_EQ(alive, 2) << "a thread that exits leaves only what is protected";
}

TEST_F(Hazards, NeedNoMoreMemoryAsThreadsComeAndGo) {
  stress(8, 20'000);
  const auto before = test::live_bytes();
  for (int i = 0; i < 300; ++i) stress(2, 4);
  reclaim_retired();
  EXPECT_LE(test::live_bytes(), before + 1024);
}

TEST_F(Hazards, NeedNoMoreMemoryWhenOneThreadMakesThemAndAnotherDestroysThem) {
  const auto before = test::live_bytes();
  for (int i = 0; i < 500; ++i) {
    HazardPointer hazard;
    std::jthread([&] { hazard = make_hazard_pointer(); }).join();
  }
  EXPECT_LE(test::live_bytes(), before + 4096);
}

TEST_F(Hazards, CostWhatThoseThatAreAliveNowDo) {
  internal::SlotTree& slots = internal::per_process<internal::HazardSlots>();
  const auto before = test::live_bytes();
  std::vector<HazardPointer> hazards(20'000);
  for (HazardPointer& hazard : hazards) hazard = make_hazard_pointer();
  HazardPointer last = std::move(hazards.back());
  last.protect(current);
  hazards = std::vector<HazardPointer>();

  replace();
  reclaim_retired();
  EXPECT_EQ(alive, 2);
  int read = 0;
  slots.for_each([&](const internal::HazardSlot& slot) {
    ++read;
    int depth = 0;
    for (const auto* block = slot.block; block != nullptr; block = block->parent) ++depth;
    EXPECT_LE(depth, 11);
  });
  EXPECT_LE(read, 1 + internal::IdleSlots::kMost);
  EXPECT_LE(test::live_bytes(), before + 65'536);
}

TEST_F(Hazards, ProtectWhileBlocksOfSlotsComeAndGo) {
  std::jthread threads[4];
  for (std::jthread& thread : threads) {
    thread = std::jthread([&] {
      for (int round = 0; round < 50; ++round) {
        std::vector<std::pair<HazardPointer, const Object*>> held(100);
        for (auto& [hazard, object] : held) {
          hazard = make_hazard_pointer();
          object = hazard.protect(current);
          replace();
        }
        reclaim_retired();
        for (const auto& [hazard, object] : held) EXPECT_EQ(object->tracked.id(), 7);
      }
    });
  }
}

TEST_F(Hazards, DoNotLetObjectsThatComeSlowlyPileUp) {
  for (int i = 0; i < 10; ++i) {
    std::this_thread::sleep_for(internal::kBatchTime);
    replace();
    EXPECT_LE(alive, 2);
  }
}

TEST_F(Hazards, KeepUsersObjectsApartFromNodes) {
  struct Node : internal::Retirable {};
  HazardPointer hazard = make_hazard_pointer();
  hazard.protect(current);
  replace();
  hazard.reset_protection();
  for (int i = 0; i < 5000; ++i) internal::retire_node(new Node);
  EXPECT_EQ(alive, 2);
}

struct Setting : HazardObject<Setting> {
  int value;
};

TEST(HazardObject, MayBeCopiedWhileItIsRetired) {
  std::atomic<Setting*> current = new Setting{{}, 0};
  const auto increment = [&] {
    HazardPointer hazard = make_hazard_pointer();
    for (int done = 0; done < 5000;) {
      Setting* old = hazard.protect(current);
      auto copy = std::make_unique<Setting>(*old);
      ++copy->value;
      if (!current.compare_exchange_strong(old, copy.get())) continue;
      static_cast<void>(copy.release());  // NOLINT(bugprone-unused-return-value): `current` has it.
      old->retire();
      ++done;
    }
  };
  std::jthread other(increment);
  increment();
  other.join();
  EXPECT_EQ(std::unique_ptr<Setting>(current)->value, 10'000);
}

TEST_F(Hazards, WorkInAThreadLocalsDestructor) {
  std::jthread([&] {
    thread_local const test::OnDestroy at_exit([&] {
      EXPECT_EQ(make_hazard_pointer().protect(current)->tracked.id(), 7);
      replace();
    });
    replace();
  }).join();
  EXPECT_EQ(alive, 1);
}

struct Link;
struct RetireNext {
  void operator()(Link* link) const;
};
struct Link : HazardObject<Link, RetireNext> {
  Link* next = nullptr;
  Tracked tracked{0, alive};
};
void RetireNext::operator()(Link* link) const {
  if (link->next != nullptr) link->next->retire();
  delete link;
}

TEST_F(Hazards, FollowDeletersThatRetire) {
  Link* first = nullptr;
  for (int i = 0; i < 1000; ++i) {
    Link* next = std::exchange(first, new Link);
    first->next = next;
  }
  first->retire();
  reclaim_retired();
  EXPECT_EQ(alive, 1);
}

using HazardsDeathTest = Hazards;

TEST_F(HazardsDeathTest, SurviveARefusedMembarrier) {
  const auto run = [&] {
    std::jthread refuser([] { EXPECT_TRUE(test::refuse_membarrier()); });
    stress(4, 20'000);
    refuser.join();
    std::_Exit(alive < 10 && !HasFailure() ? 0 : 1);
  };
  EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
}

TEST_F(HazardsDeathTest, ReclaimAtExitAndRefuseAnEmptyPointer) {
  struct Loud : HazardObject<Loud> {
    ~Loud() { std::fputs("reclaimed", stderr); }
  };
  EXPECT_EXIT(((new Loud)->retire(), std::exit(0)), testing::ExitedWithCode(0), "reclaimed");
  EXPECT_DEATH(HazardPointer().protect(current), "is empty");
}

TEST_F(HazardsDeathTest, ReclaimInBatchesWhatALateDestructorRetires) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");  // So that nothing has been retired yet.
  static long fences = 0;
  const auto run = [] {
    std::atexit(
        [] { std::_Exit(alive == 1 && test::system_calls().heavy_fences < fences ? 0 : 1); });
    std::atexit([] {
      fences = test::system_calls().heavy_fences + 1000;
      for (int i = 0; i < 20'000; ++i) (new Object)->retire();
    });
    (new Object)->retire();
    std::exit(0);
  };
  EXPECT_EXIT(run(), testing::ExitedWithCode(0), "");
}

TEST(Arc, CountsClonesAndUnwrapsOnlyTheLast) {
  Arc<Tracked> first = make_arc<Tracked>(3, alive);
  Arc<Tracked> second = first.clone();
  EXPECT_EQ(first.count(), 2);
  EXPECT_FALSE(first.try_unwrap().has_value());
  EXPECT_CODE(first.unwrap(1ms), kDeadlineExceeded);
  second.drop();
  EXPECT_EQ(second.count(), 0);
  EXPECT_CODE(second.unwrap(), kFailedPrecondition);
  EXPECT_EQ(first.try_unwrap()->id(), 3);
  EXPECT_FALSE(first);
  EXPECT_EQ(alive, 0);
}

TEST(Arc, UnwrapWaitsForEveryReader) {
  for (int round = 0; round < 200; ++round) {
    Arc<std::vector<int>> shared = make_arc<std::vector<int>>(100U, 1);
    std::jthread readers[3];
    for (std::jthread& reader : readers) {
      reader = std::jthread([mine = shared]() mutable {
        EXPECT_EQ(std::ranges::count(*mine.clone(), 1), 100);
        mine.drop();
      });
    }
    std::vector<int> mine = shared.unwrap().value();
    std::ranges::fill(mine, 2);
  }
}

bool is_open(int fd) { return fcntl(fd, F_GETFD) != -1; }

class Pipe : public testing::Test {
 protected:
  Pipe() { EXPECT_EQ(pipe(ends), 0); }
  ~Pipe() override { close(ends[1]); }

  int ends[2] = {};
};

TEST_F(Pipe, RcfdClosesWhenTheLastUseEnds) {
  Rcfd fd(ends[0]);
  EXPECT_EQ(fd.peek(), ends[0]);
  std::latch inside(1);
  std::jthread reader([&] {
    const auto read_one = [&](int number) {
      inside.count_down();
      char byte = 0;
      return read(number, &byte, 1);
    };
    EXPECT_EQ(fd.use(read_one).value(), 1);
  });
  inside.wait();
  EXPECT_TRUE(fd.close());
  EXPECT_FALSE(fd.close() || fd.is_open() || fd.peek().has_value());
  EXPECT_CODE(fd.use([](int) { ADD_FAILURE(); }), kFailedPrecondition);
  EXPECT_TRUE(is_open(ends[0]));
  EXPECT_EQ(write(ends[1], "x", 1), 1);
  reader.join();
  EXPECT_FALSE(is_open(ends[0]));
}

TEST_F(Pipe, RcfdHandsOverOnRemoveOrClosesIfThatGivesUp) {
  EXPECT_EQ(Rcfd(ends[0]).remove().value(), ends[0]);
  ASSERT_TRUE(is_open(ends[0]));
  Rcfd fd(ends[0]);
  const absl::Status status = fd.use([&](int) {
    absl::Status removed = fd.remove(1ms).status();
    errno = EDOM;
    return removed;
  });
  EXPECT_EQ(errno, EDOM);
  EXPECT_CODE(status, kDeadlineExceeded);
  EXPECT_FALSE(is_open(ends[0]));
  EXPECT_CODE(Rcfd(-1).remove(), kFailedPrecondition);
}

TEST_F(Pipe, RcfdClosesOnDestructionThoughAUseThrew) {
  {
    Rcfd fd(ends[0]);
    EXPECT_THROW(fd.use([](int) { throw std::runtime_error("use"); }).IgnoreError(),
                 std::runtime_error);
  }
  EXPECT_FALSE(is_open(ends[0]));
}

struct RcfdSubject {
  struct Model {
    bool accepts(const linearizability::Call& call, linearizability::Value result) {
      const bool ends = call.operation == "close" || call.operation == "remove";
      return result == (std::exchange(closed, closed || ends) ? 0 : 1);
    }
    auto operator<=>(const Model&) const = default;

    bool closed = false;
  };

  static std::vector<linearizability::Role> roles() {
    return {{"user", 2, {"use", "use", "peek"}},
            {"closer", 2, {"use", "use", "use", "close", "remove"}}};
  }

  linearizability::Value run(const linearizability::Call& call) {
    if (call.operation == "use")
      return fd.use([](int n) { return is_open(n) ? 1 : -1; }).value_or(0);
    if (call.operation == "close") return fd.close();
    if (call.operation == "peek") return fd.peek().has_value();
    const absl::StatusOr<int> removed = fd.remove();
    return removed.ok() && close(*removed) == 0;
  }

  Rcfd fd{dup(STDERR_FILENO)};
};

TEST(Rcfd, IsLinearizable) {
  EXPECT_EQ(linearizability::check<RcfdSubject>(100, linearizability::OnThreads{5}), "");
}

}  // namespace
}  // namespace parley
