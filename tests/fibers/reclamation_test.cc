// Destructors, deleters and waits that suspend their fiber inside //maps and //memory.

#include <unistd.h>

#include <memory>

#include "parley/maps/hash_map.h"
#include "parley/memory/arc.h"
#include "parley/memory/rcfd.h"
#include "tests/fibers/in_fibers.h"
#include "tests/support/tracked.h"

namespace parley::fibers {
namespace {

using namespace std::chrono_literals;

// The first to be destroyed takes a second over it.
struct SlowAtFirst {
  test::OnDestroy make() {
    ++alive;
    return test::OnDestroy([this] {
      if (!std::exchange(began, true)) sleep(1s).IgnoreError();
      --alive;
    });
  }

  bool began = false;
  int alive = 0;
};

TEST(SuspendedDestructor, HoldsUpNothingButTheEndOfItsMap) {
  SlowAtFirst values;
  in_fibers([&](Scope& scope) {
    auto map = std::make_unique<HashMap<int, test::OnDestroy>>();
    values.began = true;
    for (int i = 0; i < 100; ++i) map->assign(0, values.make());
    values.began = false;
    start(scope, [&] {
      map->erase(0);
      reclaim_retired();
    });
    EXPECT_OK(sleep(1ms));
    reclaim_retired();
    EXPECT_EQ(values.alive, 1);
    for (int i = 0; i < 10'000; ++i) map->assign(0, values.make());
    EXPECT_LT(values.alive, 2200);
    map.reset();
    EXPECT_EQ(values.alive, 0);
  });
}

TEST(SuspendedDestructor, HoldsUpNoOtherHazardObject) {
  struct Object : HazardObject<Object> {
    test::OnDestroy value;
  };
  SlowAtFirst values;
  const auto retire = [&](int count) {
    for (; count > 0; --count) (new Object{{}, values.make()})->retire();
  };
  in_fibers([&](Scope& scope) {
    start(scope, [&] { retire(100), reclaim_retired(); });
    EXPECT_OK(sleep(1ms));
    retire(10'000);
    EXPECT_LT(values.alive, 2200);
    reclaim_retired();
    EXPECT_EQ(values.alive, 1);
  });
}

// Runs `misuse` while another fiber is suspended in `wait`.
void while_suspended(const std::function<void()>& wait, const std::function<void()>& misuse) {
  in_fibers([&](Scope& scope) {
    start(scope, wait);
    EXPECT_OK(sleep(1ms));
    misuse();
  });
}

TEST(SuspendedWaitDeathTest, KeepsItsArc) {
  Arc<int> arc = make_arc<int>(1);
  Arc<int> other = arc;
  const auto unwrap = [&] { arc.unwrap().IgnoreError(); };
  const char* message = "while unwrap.. waited in it";
  EXPECT_DEATH(while_suspended(unwrap, [&] { arc.drop(); }), message);
  EXPECT_DEATH(while_suspended(unwrap, [&] { arc = other; }), message);
  EXPECT_DEATH(while_suspended(unwrap, [&] { other = std::move(arc); }), message);
  EXPECT_DEATH(while_suspended(unwrap, [&] { other.drop(), arc.try_unwrap(); }), message);
}

TEST(SuspendedWaitDeathTest, KeepsItsRcfd) {
  auto fd = std::make_unique<Rcfd>(dup(STDERR_FILENO));
  const auto use = [&] { fd->use([](int) { return sleep(1s); }).IgnoreError(); };
  const char* message = "while a call was in progress";
  EXPECT_DEATH(while_suspended(use, [&] { fd.reset(); }), message);

  // The last use has ended, and remove() has yet to resume.
  const auto remove = [&] { sleep(10ms).IgnoreError(), fd->remove().IgnoreError(); };
  EXPECT_DEATH(while_suspended(remove, [&] { use(), fd.reset(); }), message);
}

}  // namespace
}  // namespace parley::fibers
