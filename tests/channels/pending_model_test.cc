// A wait that belongs to an event loop, as Asio's operations do, on the model checker.

#include <optional>

#include "parley/base/internal/spin.h"
#include "parley/channels/internal/pending_waits.h"
#include "parley/channels/shared_channel.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

// Its executor has room for one job, and is still in use after it has given that out.
class LoopWait final : public internal::PendingWait {
 public:
  explicit LoopWait(internal::Selectable& call) : PendingWait(call, {}) {}

  // Runs jobs until the wait has ended, or is cancelled in one. The last destroys the executor.
  void run_loop(int jobs_before_cancel) {
    for (int jobs = 0; !done_; ++jobs) {
      internal::SpinWait spin("a job");
      while (!posted_.load(std::memory_order_acquire)) spin.pause();
      const Resumption job = *std::exchange(job_, std::nullopt);
      posted_.store(false, std::memory_order_relaxed);
      cancelled = jobs == jobs_before_cancel;
      job();
    }
  }

  bool cancelled = false;

 private:
  void post(Resumption resumption) noexcept override {
    job_.emplace(std::move(resumption));
    posted_.store(true, std::memory_order_release);
    MODEL_CHECK(has_executor_);
  }
  void resume() override {
    if (cancelled) abandon();
    done_ = cancelled || proceed(/*first=*/false);
    if (!done_) return;
    end_posts();
    has_executor_ = false;
  }
  void drop_call() noexcept override {}
  void drop_handler() noexcept override {}

  std::optional<Resumption> job_;
  internal::Atomic<bool> posted_{false};
  internal::Plain<bool> has_executor_ = true;
  bool done_ = false;
};

TEST(PendingWait, TakesTheMessageOrLeavesItAndOutlastsEveryPost) {
  verify(seeded(3000), [] {
    int alive = 0;
    const auto ends = make_bounded_mpmc<Item>(choose(2)).value();
    const int jobs_before_cancel = static_cast<int>(choose(3));
    parallel([&] { MODEL_CHECK(ends.first.send(Item(1, alive)).ok()); },
             [&] {
               auto call = std::make_optional(receiving(internal::Lookup(), ends.second));
               const internal::Ref<LoopWait> wait(new LoopWait(*call));
               wait->begin_later();
               wait->run_loop(jobs_before_cancel);
               if (wait->cancelled) call.reset();
               MODEL_CHECK((wait->cancelled ? ends.second.recv() : call->finish()).ok());
             });
    MODEL_CHECK(alive == 0);
  });
}

}  // namespace
}  // namespace parley::model
