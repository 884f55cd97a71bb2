// The wake-up of a fiber from another thread, on the model checker.

#include "parley/base/internal/inbox.h"
#include "parley/fibers/suspend.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using internal::Inbox;
using internal::Plain;

struct Station {
  Inbox inbox;
  Inbox::Slip slips[2];
};

// The scheduler frees everything as soon as it has had the last wake-up.
void wake_three_times(const Search& search) {
  verify(search, [] {
    auto owned = std::make_unique<Station>();
    Station& station = *owned;
    Plain<int> data[2] = {0, 0};
    parallel(
        [&] {
          data[0] = 1;
          station.inbox.post(station.slips[0]);
          station.inbox.post(station.slips[1]);
        },
        [&] {
          data[1] = 1;
          station.inbox.post(station.slips[1]);
        },
        [&] {
          for (int seen = 0; seen < 3;) {
            block_until_ready(station.inbox);
            station.inbox.collect([&](Inbox::Slip& slip, int count) {
              MODEL_CHECK(count > 0 && (&slip != station.slips || data[0] == 1));
              seen += count;
            });
          }
          MODEL_CHECK(data[1] == 1);
          owned.reset();
        });
  });
}

TEST(Inbox, LosesNoWakeUpAndOutlivesNoWaker) {
  wake_three_times(bounded(1));
  wake_three_times(seeded(10'000));
}

TEST(Suspend, AWakeAndATimeoutAgree) {
  verify(seeded(4000), [] {
    fibers::Waker<Item> waker;
    internal::Flag registered;
    int alive = 0;
    bool accepted = false;
    bool completed = false;
    parallel(
        [&] {
          const auto keep = [&](fibers::Waker<Item> made) {
            waker = std::move(made);
            registered.set();
          };
          completed = fibers::suspend<Item>(keep, 1ms).ok();
        },
        [&] {
          internal::Flag::Source source(registered, "");
          block_until_ready(source);
          accepted = waker.wake({1, alive}).ok();
        });
    MODEL_CHECK(accepted == completed && alive == 0);
  });
}

}  // namespace
}  // namespace parley::model
