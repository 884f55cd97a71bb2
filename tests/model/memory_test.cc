// Hazard pointers, retired values, Arc and Rcfd.

#include <fcntl.h>
#include <unistd.h>

#include <memory>

#include "parley/memory/arc.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/retired_values.h"
#include "parley/memory/rcfd.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using internal::Atomic;
using internal::Plain;

struct Object : HazardObject<Object> {
  Plain<int> value = 1;
};

struct Shared {
  ~Shared() { delete current.load(); }

  void read(HazardPointer& hazard) { MODEL_CHECK(hazard.protect(current)->value == 1); }
  void read() {
    HazardPointer hazard = make_hazard_pointer();
    read(hazard);
  }
  void replace() { current.exchange(new Object, std::memory_order_acq_rel)->retire(); }

  Atomic<Object*> current{new Object};
};

TEST(Hazards, AReaderAgainstAWriterWithEitherKindOfFence) {
  for (const bool heavy_fence_works : {true, false}) {
    Search search = bounded(2);
    search.heavy_fence_works = heavy_fence_works;
    verify(search, [] {
      Shared shared;
      HazardPointer hazard = make_hazard_pointer();
      parallel(
          [&] {
            shared.read(hazard);
            shared.read(hazard);
            hazard.reset_protection();
          },
          [&] { shared.replace(); });
    });
  }
}

TEST(Hazards, WhatNoSlotHoldsAnyMoreMayBeReused) {
  verify(bounded(2), [] {
    Object objects[2];
    Atomic<Object*> current{&objects[0]};
    HazardPointer hazard = make_hazard_pointer();
    parallel(
        [&] {
          MODEL_CHECK(hazard.protect(current)->value == 1);
          hazard.reset_protection();
        },
        [&] {
          current.store(&objects[1], std::memory_order_release);
          internal::fence_readers();
          if (!internal::is_protected(objects[0])) objects[0].value = 0;
        });
  });
}

TEST(Hazards, ThreadsComeAndGoAndInheritSlotsAndGarbage) {
  verify(seeded(20'000), [] {
    Shared shared;
    const auto work = [&] {
      for (unsigned n = 1 + choose(2); n > 0; --n)
        choose(2) == 0 ? shared.read() : shared.replace();
    };
    parallel(work, work, work, work);
  });
}

// Here a block has four slots.
TEST(Hazards, BlocksOfSlotsComeAndGo) {
  verify(seeded(10'000), [] {
    Shared shared;
    HazardPointer root[4];
    for (HazardPointer& hazard : root) hazard = make_hazard_pointer();
    const auto work = [&] {
      HazardPointer hazards[5];
      for (unsigned n = choose(5); n > 0; --n) hazards[n] = make_hazard_pointer();
      choose(2) == 0 ? shared.read() : shared.replace();
    };
    parallel(work, work, work, work);
  });
}

// The least that a structure with retired values is.
class Structure {
 public:
  struct Value : internal::Retirable {
    Plain<int> number = 1;
    std::shared_ptr<Structure> owned;
  };

  Structure() = default;
  Structure(const Structure&) = delete;
  Structure& operator=(const Structure&) = delete;
  ~Structure() {
    retired_->close();
    internal::RetiredList last;
    last.add(*current_.load(std::memory_order_relaxed));
    retired_->destroy_all(last);
    retired_->drop();
  }

  void read() {
    MODEL_CHECK(make_hazard_pointer().protect(current_)->number == 1);
    retired_->sweep_if_due();
  }
  void replace_without_sweeping(std::shared_ptr<Structure> owned = nullptr) {
    Value* old = current_.exchange(make(), std::memory_order_acq_rel);
    old->owned = std::move(owned);
    retired_->add(*old);
  }
  void replace() {
    replace_without_sweeping();
    retired_->sweep_if_due();
  }

  static inline int alive = 0;

 private:
  static Value* make() { return ++alive, new Value; }
  static void destroy(internal::Retirable* value) noexcept {
    delete static_cast<Value*>(value);
    internal::spin_hint();  // A step, at which another thread may run.
    --alive;
  }

  internal::RetiredValues* retired_ = internal::RetiredValues::create(sizeof(Value), destroy);
  Atomic<Value*> current_{make()};
};

// The model's clock stands still, so only the first sweep of an old batch has a fence of its own.
TEST(RetiredValues, AreSafeBehindAnotherThreadsFence) {
  for (const bool heavy_fence_works : {true, false}) {
    Search search = seeded(10'000);
    search.heavy_fence_works = heavy_fence_works;
    verify(search, [] {
      Structure::alive = 0;
      Structure structure;
      const auto work = [&] {
        for (int i = 0; i < 3; ++i) choose(2) == 0 ? structure.read() : structure.replace();
      };
      parallel(work, work, work);
      reclaim_retired();
      MODEL_CHECK(Structure::alive == 1);
    });
  }
}

TEST(RetiredValues, EndWithTheirStructureWhileOthersReclaim) {
  verify(seeded(10'000), [] {
    Structure::alive = 0;
    parallel(
        [] {
          {
            Structure structure;
            for (int i = 0; i < 2; ++i) structure.replace_without_sweeping();
          }
          MODEL_CHECK(Structure::alive == 0);
        },
        [] { reclaim_retired(), reclaim_retired(); }, [] { reclaim_retired(), reclaim_retired(); });
    reclaim_retired();  // What they passed on.
  });
}

TEST(RetiredValues, MayOwnEachOthersStructures) {
  verify(seeded(5000), [] {
    Structure::alive = 0;
    {
      const auto first = std::make_shared<Structure>();
      const auto second = std::make_shared<Structure>();
      first->replace_without_sweeping(second);
      second->replace_without_sweeping(first);
    }
    parallel([] { reclaim_retired(); }, [] { reclaim_retired(); });
    MODEL_CHECK(Structure::alive == 0);
  });
}

TEST(Freezing, ExposesALock) {
  const auto lock_and_unlock = [] {
    Atomic<bool> locked;
    const auto job = [&] {
      while (locked.exchange(true)) internal::spin_hint();
      locked.store(false);
    };
    freeze(0, 1);
    parallel(job, job);
  };
  EXPECT_NE(explore(seeded(20), lock_and_unlock).find("LIVELOCK"), std::string::npos);
}

struct Text {
  Text() = default;
  Text(Text&& other) noexcept { other.detector.write(); }
  RaceDetector detector;
};

TEST(Arc, TheLastDropDestroysAfterEveryRead) {
  verify(exhaustive(), [] {
    Arc<Text> first = make_arc<Text>();
    Arc<Text> second = first.clone();
    const auto read_and_drop = [](Arc<Text>& arc) {
      arc.clone()->detector.read();
      arc.drop();
    };
    parallel([&] { read_and_drop(first); }, [&] { read_and_drop(second); });
  });
}

TEST(Arc, UnwrapAgainstDropAndTimeout) {
  verify(bounded(4), [] {
    Arc<Text> mine = make_arc<Text>();
    Arc<Text> theirs = mine.clone();
    parallel(
        [&] {
          MODEL_CHECK(mine.try_unwrap().has_value() || mine.unwrap(1s).ok() || mine.unwrap().ok());
        },
        [&] {
          theirs->detector.read();
          theirs.drop();
        });
  });
}

TEST(Arc, TwoHoldersTryToUnwrap) {
  verify(bounded(2), [] {
    Arc<Text> first = make_arc<Text>();
    Arc<Text> second = first.clone();
    int unwrapped = 0;
    const auto attempt = [&](Arc<Text>& arc) {
      if (arc.unwrap(1s).ok()) ++unwrapped;
      arc.drop();
    };
    parallel([&] { attempt(first); }, [&] { attempt(second); });
    MODEL_CHECK(unwrapped <= 1);
  });
}

bool is_open(int fd) { return fcntl(fd, F_GETFD) != -1; }

TEST(Rcfd, UseAgainstCloseAgainstRemove) {
  verify(bounded(2), [] {
    const int number = dup(STDERR_FILENO);
    Rcfd fd(number);
    RaceDetector file;
    bool closed = false;
    absl::StatusOr<int> removed;
    const auto use = [&](int descriptor) {
      file.read();
      fd.is_open();  // A step, at which another thread may run.
      MODEL_CHECK(is_open(descriptor));
    };
    parallel([&] { fd.use(use).IgnoreError(); }, [&] { closed = fd.close(); },
             [&] {
               removed = fd.remove(1s);
               if (removed.ok()) file.write();
             });
    MODEL_CHECK(closed == absl::IsFailedPrecondition(removed.status()));
    MODEL_CHECK(is_open(number) == removed.ok());
    if (removed.ok()) close(number);
  });
}

}  // namespace
}  // namespace parley::model
