// A pool on the model checker, whose threads stand in for the pool's. Workers do not spin here, and
// one quiet push lowers a worker's attention.

#ifndef PARLEY_TESTS_POOL_RIG_H_
#define PARLEY_TESTS_POOL_RIG_H_

#include <array>
#include <memory>
#include <stop_token>

#include "parley/base/internal/flag.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/task.h"
#include "tests/model/ledger.h"

namespace parley::model {

using internal::Atomic;
using internal::Flag;
using internal::Plain;
using internal::WaitResult;
using internal::pooling::Needs;
using internal::pooling::Scheduler;
using internal::pooling::TaskHandle;
using internal::pooling::Worker;

// Waits through the parking seam, as a channel would.
inline WaitResult await(Flag& flag) {
  Flag::Source source(flag, "a flag");
  return internal::block_on(source, {});
}

// Waits in a way that the pool cannot see, so that a lost wake-up is a deadlock.
inline void await_unseen(Flag& flag) {
  internal::Parker* const parker = internal::install_parker(nullptr);
  await(flag);
  internal::install_parker(parker);
}

class Rig {
 public:
  Rig(PoolStrategy strategy, int workers, int spares)
      : threads_(workers + spares),
        pool_(std::make_unique<Launcher>(PoolOptions{.workers = workers,
                                                     .strategy = strategy,
                                                     .max_spare_threads = spares,
                                                     .stack_size = kStack},
                                         *this)) {}

  // Runs `client`, and then closes and destroys the pool. `other` gets a thread of its own.
  void run(Job client, const Job* other = nullptr) {
    const auto main = [&] {
      MODEL_CHECK(pool_->crew().open());
      client();
      pool_->close_uninterrupted();
      for (int i = 0; i < threads_; ++i) {
        slots_[i].begin_life(nullptr);
        await(slots_[i].ended);
      }
      pool_.reset();
    };
    const auto first = [&] { serve(slots_[0]); };
    const auto second = [&] { serve(slots_[1]); };
    const auto third = [&] { serve(slots_[2]); };
    std::array<Job, 4> jobs = {main, first, second, third};
    auto count = static_cast<std::size_t>(threads_) + 1;
    if (other != nullptr) std::construct_at(&jobs.at(count++), *other);
    run_parallel({jobs.data(), count});
  }

  Scheduler& pool() { return *pool_; }
  Worker& worker() { return *Worker::in(pool_.get()); }

  // `body` must outlive the task.
  static TaskHandle make(Job body) { return internal::pooling::make_task(body); }
  TaskHandle spawn(Job body, const std::stop_token& stop = {}) {
    TaskHandle task = make(body);
    MODEL_CHECK(task->start(pool_.get(), stop).ok());
    return task;
  }
  void fork_join(Job left, Job right) { worker().fork_join(left, right); }

 private:
  static constexpr std::size_t kStack = 1 << 16;

  // The threads that have one index, one after the other.
  struct Slot {
    void begin_life(Worker* worker) {
      Life& life = lives.at(begun++);
      life.worker = worker;
      life.launched.set();
    }

    struct Life {
      Worker* worker = nullptr;
      Flag launched;
    };
    std::array<Life, 16> lives;
    std::size_t begun = 0;
    Flag ended;
  };

  struct Launcher final : Scheduler {
    Launcher(const PoolOptions& options, Rig& owner) : Scheduler(options), rig(owner) {}
    bool launch(Worker& worker) noexcept override {
      rig.slots_[worker.index() - (worker.index() > size() ? 1 : 0)].begin_life(&worker);
      return true;
    }
    std::size_t stack_left() const noexcept override { return 2 * kStack; }
    Rig& rig;
  };

  static void serve(Slot& slot) {
    for (Slot::Life& life : slot.lives) {
      await(life.launched);
      if (life.worker == nullptr) break;
      Scheduler& pool = life.worker->scheduler();
      pool.serve(*life.worker);
      pool.leave(*life.worker);
    }
    slot.ended.set();
  }

  int threads_;
  Slot slots_[3];
  std::unique_ptr<Launcher> pool_;
};

class PoolModel : public testing::TestWithParam<PoolStrategy> {
 protected:
  static void check(const Search& search, int workers, int spares,
                    absl::FunctionRef<void(Rig&)> body) {
    verify(search, [&] {
      Rig rig(GetParam(), workers, spares);
      body(rig);
    });
  }
};

}  // namespace parley::model

#endif  // PARLEY_TESTS_POOL_RIG_H_
