// The scheduler and its tasks on the model checker.

#include <array>
#include <stop_token>
#include <vector>

#include "tests/pool/rig.h"

namespace parley::model {
namespace {

INSTANTIATE_TEST_SUITE_P(, PoolModel,
                         testing::Values(PoolStrategy::kPublicDeques, PoolStrategy::kPrivateDeques,
                                         PoolStrategy::kFifo));

TEST(Task, SeesWhatEachOfItsInputsDid) {
  verify(seeded(500), [] {
    Plain<int> values[2];
    const auto first = [&] { values[0] = 1; };
    const auto second = [&] { values[1] = 2; };
    const auto sum = [&] { values[0] = values[0] + values[1]; };
    const std::vector inputs = {Rig::make(first), Rig::make(second)};
    MODEL_CHECK(start_after(inputs, Needs::kAll, Rig::make(sum), nullptr, {}).ok());
    parallel([&] { MODEL_CHECK(inputs[0]->start(nullptr, {}).ok()); },
             [&] { MODEL_CHECK(inputs[1]->start(nullptr, {}).ok()); });
    MODEL_CHECK(values[0] == 3);
  });
}

TEST(Task, ADependentThatComesAsItsInputEndsIsNotLost) {
  verify(bounded(2), [] {
    Plain<int> value = 0;
    const auto add = [&] { value = value + 1; };
    const TaskHandle input = Rig::make(add);
    const TaskHandle task = Rig::make(add);
    parallel([&] { MODEL_CHECK(input->start(nullptr, {}).ok()); },
             [&] {
               MODEL_CHECK(start_after({input}, Needs::kAll, task, nullptr, {}).ok());
               MODEL_CHECK(task->wait({}).ok() && value == 2);
             });
  });
}

TEST(Task, DependentsComeAndGoWhileTheirInputsEnd) {
  verify(seeded(1500), [] {
    const auto nothing = [] {};
    std::vector inputs = {Rig::make(nothing), Rig::make(nothing)};
    const auto follow = [&](Needs needs) {
      TaskHandle task = Rig::make(nothing);
      MODEL_CHECK(start_after(inputs, needs, task, nullptr, {}).ok());
      return task;
    };
    const TaskHandle all = follow(Needs::kAll);
    TaskHandle any;
    parallel([&] { MODEL_CHECK(inputs[0]->start(nullptr, {}).ok()); },
             [&] { MODEL_CHECK(inputs[1]->start(nullptr, {}).ok()); },
             [&] { any = follow(Needs::kAny); },
             [&] { follow(Needs::kAll)->cancel(absl::Status(absl::StatusCode::kAborted, "")); });
    MODEL_CHECK(all->ready() && any->ready());
  });
}

TEST_P(PoolModel, ATaskFromOutsideWakesAWorkerThatIsFallingAsleep) {
  for (const Search& search : {bounded(0), seeded(2000)}) {
    check(search, 1, 0, [](Rig& rig) {
      Plain<int> value = 0;
      const auto add = [&] { value = value + 1; };
      rig.run([&] {
        value = 1;
        MODEL_CHECK(rig.spawn(add)->wait({}).ok() && value == 2);
      });
    });
  }
}

// The quiet forks lower the owner's attention. With private deques, the owner must go on polling.
TEST_P(PoolModel, AForkReachesAThiefThatIsFallingAsleep) {
  for (const bool heavy_fence_works : {true, false}) {
    Search search = seeded(heavy_fence_works ? 2500 : 300);
    search.heavy_fence_works = heavy_fence_works;
    check(search, 2, 0, [](Rig& rig) {
      Plain<int> value = 0;
      Flag stolen;
      const auto left = [&] {
        if (GetParam() != PoolStrategy::kPrivateDeques) return await_unseen(stolen);
        for (; !stolen.is_set(); internal::spin_hint()) rig.worker().has_forks_on_offer();
      };
      const auto right = [&] {
        stolen.set();
        value = value + 1;
      };
      const auto root = [&] {
        for (unsigned quiet = choose(3); quiet > 0; --quiet) rig.fork_join([] {}, [] {});
        value = 1;
        rig.fork_join(left, right);
        MODEL_CHECK(value == 2);
      };
      rig.run([&] { MODEL_CHECK(rig.pool().run(root, {}).ok()); });
    });
  }
}

TEST_P(PoolModel, EachOfNestedForksRunsOnceAndAJoinerHelpsOnlyItsThief) {
  check(seeded(1500), 2, 0, [](Rig& rig) {
    Plain<int> runs[5];
    Flag begun;
    bool joining = false;
    int joiner = -1;
    const auto leaf = [&](int i) { return [&runs, i] { runs[i] = runs[i] + 1; }; };
    const auto unrelated = [&] {
      rig.fork_join(leaf(3), [&] {
        MODEL_CHECK(!joining || thread_index() != joiner);
        leaf(4)();
      });
    };
    const auto root = [&] {
      rig.fork_join(
          [&] {
            leaf(0)();
            if (GetParam() != PoolStrategy::kPrivateDeques) await_unseen(begun);
            joining = true;
            joiner = thread_index();
          },
          [&] {
            begun.set();
            rig.spawn(unrelated);
            rig.fork_join(leaf(1), leaf(2));
          });
      joining = false;
      MODEL_CHECK(runs[0] == 1 && runs[1] == 1 && runs[2] == 1);
    };
    rig.run([&] { rig.spawn(root); });
    MODEL_CHECK(runs[3] == 1 && runs[4] == 1);
  });
}

TEST_P(PoolModel, ABlockedTasksJobsGetASpareThread) {
  check(seeded(600), 1, 2, [](Rig& rig) {
    Flag forked;
    Flag spawned;
    const auto set = [&] { spawned.set(); };
    const auto root = [&] {
      rig.fork_join([&] { MODEL_CHECK(await(forked) == WaitResult::kReady); },
                    [&] {
                      rig.spawn(set);
                      MODEL_CHECK(await(spawned) == WaitResult::kReady);
                      forked.set();
                    });
    };
    rig.run([&] { rig.spawn(root); });
    MODEL_CHECK(forked.is_set());
  });
}

TEST_P(PoolModel, AJoinerMeetsAThiefThatAnotherThreadStarted) {
  check(seeded(200), 2, 1, [](Rig& rig) {
    Atomic<bool> forked{false};
    Atomic<bool> stolen{false};
    Flag joined;
    const auto blocker = [&] {
      while (!forked.load(std::memory_order_relaxed)) internal::spin_hint();
      MODEL_CHECK(await(joined) == WaitResult::kReady);
    };
    const auto left = [&] {
      forked.store(true, std::memory_order_relaxed);
      for (; !stolen.load(std::memory_order_relaxed); internal::spin_hint()) {
        if (GetParam() == PoolStrategy::kPrivateDeques) rig.worker().has_forks_on_offer();
      }
    };
    const auto root = [&] {
      rig.fork_join(left, [&] { stolen.store(true, std::memory_order_relaxed); });
      joined.set();
    };
    rig.run([&] {
      rig.spawn(blocker);
      rig.spawn(root);
    });
    MODEL_CHECK(joined.is_set());
  });
}

TEST_P(PoolModel, AStalledPoolRefusesAWaitAndLosesNoWakeUp) {
  check(seeded(500), 1, 0, [](Rig& rig) {
    Flag flag;
    const bool set_outside = choose(2) == 1;
    bool done = false;
    const auto waiter = [&] {
      const WaitResult result = await(flag);
      MODEL_CHECK(result == WaitResult::kExhausted ||
                  (set_outside && result == WaitResult::kReady));
    };
    const auto last = [&] { done = true; };
    rig.run([&] {
      rig.spawn(waiter);
      rig.spawn(last);
      if (set_outside) flag.set();
    });
    MODEL_CHECK(done);
  });
}

TEST_P(PoolModel, CloseFinishesWhatWasAdmittedAndWhatThatSpawns) {
  check(seeded(1000), 2, 0, [](Rig& rig) {
    Plain<int> runs = 0;
    const auto child = [&] { runs = runs + 1; };
    const auto parent = [&] { rig.spawn(child); };
    Flag opened;
    Flag returned;
    bool admitted = false;
    const auto submit = [&] {
      await(opened);
      admitted = Rig::make(parent)->start(&rig.pool(), {}).ok();
      returned.set();
    };
    const Job other = submit;
    rig.run(
        [&] {
          opened.set();
          MODEL_CHECK(rig.pool().close({}).ok());
          const int at_close = runs;
          await(returned);
          MODEL_CHECK(at_close == (admitted ? 1 : 0));
        },
        &other);
  });
}

// The other thread is still inside the pool's code when the pool may be destroyed.
TEST_P(PoolModel, AContinuationRunsOrIsCancelledBeforeThePoolEnds) {
  check(seeded(1000), 1, 0, [](Rig& rig) {
    Plain<int> value = 0;
    const auto write = [&] { value = 1; };
    const auto read = [&] { value = value + 1; };
    std::stop_source stop;
    const bool stopping = choose(2) == 1;
    const TaskHandle input = Rig::make(write);
    const TaskHandle task = Rig::make(read);
    Flag opened;
    const auto complete = [&] {
      await(opened);
      MODEL_CHECK(input->start(nullptr, {}).ok());
    };
    const Job other = complete;
    rig.run(
        [&] {
          opened.set();
          MODEL_CHECK(start_after({input}, Needs::kAll, task, &rig.pool(),
                                  stopping ? stop.get_token() : std::stop_token())
                          .ok());
          stop.request_stop();
        },
        &other);
    MODEL_CHECK(task->ready() && value == (task->wait({}).ok() ? 2 : 1));
  });
}

TEST_P(PoolModel, AWaiterThatClaimsAContinuationSeesWhatMadeItReady) {
  check(seeded(1000), 1, 1, [](Rig& rig) {
    Plain<int> value = 0;
    const auto write = [&] { value = 1; };
    const auto add = [&] { value = value + 1; };
    const TaskHandle input = Rig::make(write);
    const TaskHandle task = Rig::make(add);
    Atomic<bool> started{false};  // Relaxed, so that only the task's state orders the two.
    const auto root = [&] {
      while (!started.load(std::memory_order_relaxed)) internal::spin_hint();
      MODEL_CHECK(task->wait({}).ok() && value == 2);
    };
    rig.run([&] {
      MODEL_CHECK(start_after({input}, Needs::kAll, task, &rig.pool(), {}).ok());
      rig.spawn(root);
      MODEL_CHECK(input->start(nullptr, {}).ok());
      started.store(true, std::memory_order_relaxed);
    });
  });
}

TEST_P(PoolModel, AWaiterAndAWorkerNeverBothRunATask) {
  check(seeded(600), 2, 1, [](Rig& rig) {
    Plain<int> runs[2];
    const auto first = [&] { runs[0] = runs[0] + 1; };
    const auto second = [&] { runs[1] = runs[0] + runs[1]; };
    const auto root = [&] {
      const TaskHandle last = Rig::make(second);
      MODEL_CHECK(start_after({rig.spawn(first)}, Needs::kAll, last, &rig.pool(), {}).ok());
      MODEL_CHECK(last->wait({}).ok() && runs[1] == 1);
    };
    rig.run([&] { rig.spawn(root); });
    MODEL_CHECK(runs[0] == 1 && runs[1] == 1);
  });
}

}  // namespace
}  // namespace parley::model
