// How the end of a remote session waits for its link. The rest of remote/ is under locks.

#include <chrono>
#include <memory>
#include <mutex>

#include "parley/remote/internal/signal.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using internal::WaitResult;

// Uses its signal as a Link does.
struct Mailbox {
  void change(int by) {
    std::unique_lock lock(mutex);
    frames = frames + by;
    internal::Waker* const waker = news.set(frames > 0);
    lock.unlock();
    if (waker != nullptr) waker->wake();
  }
  int count() {
    const std::lock_guard guard(mutex);
    return frames;
  }

  internal::FutexLock mutex;
  internal::relaying::Signal news{mutex, "a frame"};
  internal::Plain<int> frames = 0;
};

TEST(Signal, LosesNoWakeUpAndIsNotReadyForWhatWasTaken) {
  verify(bounded(2), [] {
    Mailbox box;
    parallel(
        [&] {
          box.change(1);
          box.change(1);
        },
        [&] {
          for (int taken = 0; taken < 2; ++taken) {
            block_until_ready(box.news);
            MODEL_CHECK(box.count() > 0);
            box.change(-1);
          }
        });
  });
}

// Two arms of one select share a waker, which goes once it has had the wake-ups that it is owed.
TEST(Signal, CountsTheWakeUpOfAWaitThatTimesOut) {
  verify(bounded(3), [] {
    Mailbox box;
    parallel([&] { box.change(1); },
             [&] {
               const auto parker = std::make_unique<internal::ThreadParker>();
               box.news.arm(*parker);
               box.news.arm(*parker);
               const bool woken =
                   !box.news.ready() &&
                   parker->park({.deadline = internal::now() + 1s}) == WaitResult::kReady;
               const int claims = box.news.disarm(*parker) + box.news.disarm(*parker);
               MODEL_CHECK(claims <= 1 && (claims == 1 || !woken));
               if (claims == 1 && !woken) parker->await_wake();
             });
  });
}

}  // namespace
}  // namespace parley::model
