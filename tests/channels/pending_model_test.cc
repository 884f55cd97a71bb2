// The waits that belong to an event loop, as Asio's operations do, on the model checker.

#include <memory>
#include <optional>

#include "parley/base/internal/spin.h"
#include "parley/channels/internal/pending_waits.h"
#include "parley/channels/shared_channel.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using Posted = internal::AsyncWait::Resumption;

// It has room for one job, and a post still uses it after giving that out.
class EventLoop {
 public:
  ~EventLoop() {
    waits.end_all();
    is_there_ = false;
  }

  void post(Posted job) {
    job_.emplace(std::move(job));
    posted_.store(true, std::memory_order_release);
    // Long enough for the job to be over first, which a random schedule would never give.
    for (unsigned steps = choose(4) == 0 ? 150 : 0; steps > 0; --steps) internal::spin_hint();
    MODEL_CHECK(is_there_);
  }

  Posted next() {
    internal::SpinWait spin("a job");
    while (!posted_.load(std::memory_order_acquire)) spin.pause();
    Posted job = *std::exchange(job_, std::nullopt);
    posted_.store(false, std::memory_order_relaxed);
    return job;
  }

  internal::PendingWaits waits;

 private:
  std::optional<Posted> job_;
  internal::Atomic<bool> posted_{false};
  internal::Plain<bool> is_there_ = true;
};

using Receive = internal::Receiving<const SharedReceiver<Item>>;

class LoopWait final : public internal::PendingWait {
 public:
  LoopWait(EventLoop& loop, std::optional<Receive>& call)
      : PendingWait(loop.waits, *call, {}), event_loop_(loop), call_(call) {
    MODEL_CHECK(enlist());
    begin_later();
  }

  bool cancelled = false;
  bool received = false;

 private:
  void post_to_loop(Resumption resumption) noexcept override {
    event_loop_.post(std::move(resumption));
  }
  void resume() override {
    if (cancelled) {
      abandon();
    } else if (proceed(/*first=*/false)) {
      received = call_->finish().ok();
    } else {
      return;
    }
    delist();
    drop_call();
  }
  void drop_call() noexcept override { call_.reset(); }
  void drop_handler() noexcept override {}

  EventLoop& event_loop_;
  std::optional<Receive>& call_;
};

// After some jobs the wait is cancelled, or the loop is destroyed under it.
TEST(PendingWait, TakesTheMessageOrLeavesItAndItsLoopOutlastsEveryPost) {
  verify(seeded(4000), [] {
    int alive = 0;
    const auto ends = make_bounded_mpmc<Item>(choose(2)).value();
    const unsigned jobs = choose(3);
    const bool cancels = choose(2) == 0;
    internal::Atomic<bool> may_send{choose(2) == 0};  // It orders nothing.
    parallel(
        [&] {
          while (!may_send.load(std::memory_order_relaxed)) internal::spin_hint();
          MODEL_CHECK(ends.first.send(Item(1, alive)).ok());
        },
        [&] {
          auto call = std::make_optional(receiving(internal::Lookup(), ends.second));
          auto loop = std::make_unique<EventLoop>();
          const internal::Ref<LoopWait> wait(new LoopWait(*loop, call));
          if (jobs > 0) loop->next()();
          may_send.store(true, std::memory_order_relaxed);
          for (unsigned i = 1; i < jobs && call; ++i) loop->next()();
          wait->cancelled = cancels;
          if (cancels && call) loop->next()();
          loop.reset();
          MODEL_CHECK(!call && (wait->received || ends.second.recv().ok()));
        });
    MODEL_CHECK(alive == 0);
  });
}

}  // namespace
}  // namespace parley::model
