// Bounds, shared channels, rendezvous, select and coroutines, on the model checker.

#include "parley/channels/async.h"
#include "parley/channels/internal/doorbell.h"
#include "parley/channels/shared_channel.h"
#include "tests/channels/task.h"
#include "tests/model/ledger.h"

// In a joined file, g++ takes this for a header, whose coroutines should keep no lambdas.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wsubobject-linkage"
#endif

namespace parley::model {
namespace {

using namespace std::chrono_literals;
using enum absl::StatusCode;
using internal::Plain;

using SharedEnds = std::pair<SharedSender<Item>, SharedReceiver<Item>>;

// Unbounded, of one message, or a rendezvous.
SharedEnds any_shared() {
  const unsigned kind = choose(3);
  return kind == 2 ? make_mpmc<Item>() : make_bounded_mpmc<Item>(kind).value();
}

struct Items {
  ~Items() { MODEL_CHECK(alive[0] == 0 && alive[1] == 0 && alive[2] == 0); }
  Item operator()(int id) { return {id, alive[id]}; }
  int alive[3] = {};
};

TEST(BoundedQueue, TheSenderIsWokenByRoomOrByCancellation) {
  verify(seeded(6000), [] {
    Ledger ledger;
    auto ends = make_bounded_queue<Item>(1).value();
    parallel(
        [&] {
          MODEL_CHECK(ledger.send(ends.first));
          ledger.send(ends.first);
          MODEL_CHECK(!ledger.send(ends.first));
        },
        [&] {
          MODEL_CHECK(ledger.received(ends.second.recv()) == kOk);
          ends.second.cancel();
        });
  });
}

TEST(Queue, EitherSideMayWaitForTheOtherToGo) {
  verify(bounded(3), [] {
    auto ends = make_queue<Item>();
    parallel([&] { ends.first.close(); },
             [&] {
               MODEL_CHECK(absl::IsOutOfRange(ends.second.wait_sender_gone()));
               MODEL_CHECK(ends.second.status().ok());
             });
  });
}

TEST(Shared, DeliversInOrderAndThenTheEnd) {
  verify(seeded(6000), [] {
    Ledger ledger;
    SharedEnds ends = any_shared();
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) MODEL_CHECK(ledger.send(ends.first));
          ends.first.close();
        },
        [&] { MODEL_CHECK(ledger.receive_all(ends.second) == kOutOfRange); });
  });
}

TEST(Shared, ACancellationStrandsNothing) {
  verify(seeded(8000), [] {
    Ledger ledger;
    SharedEnds ends = any_shared();
    parallel([&] { ledger.send(ends.first), ledger.send(ends.first); },
             [&] { ends.second.cancel(); });
    ledger.check_nothing_is_left();
  });
}

TEST(Shared, TheLastSenderPublishesWhatAllDid) {
  verify(seeded(3000), [] {
    auto ends = make_mpmc<Item>();
    SharedSender<Item> second = ends.first;
    Plain<int> data = 0;
    parallel(
        [&] {
          data = 1;
          ends.first.cancel();
        },
        [&] { second.close(); },
        [&] {
          MODEL_CHECK(absl::IsCancelled(ends.second.wait_sender_gone()) && data == 1);
          ends.second.cancel();
        });
  });
}

TEST(Shared, AWaiterThatGivesUpSwallowsNoWakeUp) {
  verify(seeded(8000), [] {
    Items items;
    const SharedEnds ends = any_shared();
    bool early = false;
    parallel([&] { MODEL_CHECK(ends.first.send(items(0)).ok()); },
             [&] {
               early = ends.second.recv(1ms).ok();
               if (early) MODEL_CHECK(ends.first.send(items(1)).ok());
             },
             [&] { MODEL_CHECK(ends.second.recv().ok()); });
    MODEL_CHECK(ends.second.size() == 0);
  });
}

TEST(Shared, AFrozenSenderHoldsNoTryUp) {
  verify(seeded(3000), [] {
    Items items;
    const unsigned capacity = choose(2) * 2;
    const SharedEnds ends = make_bounded_mpmc<Item>(capacity).value();
    freeze(0, choose(30));
    parallel([&] { ends.first.send(items(0), 1ms).IgnoreError(); },
             [&] {
               const bool sent = ends.first.try_send(items(1)).ok();
               MODEL_CHECK(sent == (capacity > 0));
               MODEL_CHECK(ends.second.try_recv().ok() || !sent);
             });
  });
}

TEST(Shared, DropOldestKeepsExactlyTheCapacity) {
  verify(seeded(3000), [] {
    Items items;
    const SharedEnds ends = make_bounded_mpmc<Item>(1, {.overflow = Overflow::kDropOldest}).value();
    parallel([&] { MODEL_CHECK(ends.first.send(items(0)).ok() && ends.first.send(items(1)).ok()); },
             [&] { MODEL_CHECK(ends.first.send(items(2)).ok()); });
    MODEL_CHECK(ends.second.dropped() == 2 && ends.second.try_recv()->id() > 0);
  });
}

TEST(Shared, TheEndComesAfterMessagesThatWentBack) {
  verify(seeded(3000), [] {
    Items items;
    SharedEnds ends = make_mpmc<Item>();
    MODEL_CHECK(ends.first.send(items(0)).ok() && ends.first.send(items(1)).ok());
    ends.first.close();
    {
      const auto first = ends.second.begin();
      const auto second = ends.second.begin();
      MODEL_CHECK(first != ends.second.end() && second != ends.second.end());
    }
    const auto receive = [&] { MODEL_CHECK(ends.second.recv().ok()); };
    parallel(receive, receive);
  });
}

TEST(Rendezvous, ASendThatTimesOutNeverArrives) {
  verify(seeded(5000), [] {
    Items items;
    const SharedEnds ends = make_rendezvous<Item>();
    bool sent = false;
    bool received = false;
    parallel([&] { sent = ends.first.send(items(0), 1ms).ok(); },
             [&] { received = ends.second.recv(1ms).ok(); });
    MODEL_CHECK(sent == received);
  });
}

TEST(Select, TwoThatOfferBothWaysPairWithEachOther) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds a = make_rendezvous<Item>();
    const SharedEnds other = make_rendezvous<Item>();
    const SharedEnds& b = choose(2) == 0 ? a : other;
    std::size_t arms[2] = {};
    const auto party = [&](int id, const SharedEnds& out, const SharedEnds& in) {
      arms[id] = *select(
          on_send(out.first, items(id), [](const absl::Status& sent) { MODEL_CHECK(sent.ok()); }),
          on_recv(in.second, [&](absl::StatusOr<Item> item) { MODEL_CHECK(item->id() != id); }));
    };
    parallel([&] { party(0, a, b); }, [&] { party(1, b, a); });
    MODEL_CHECK(arms[0] + arms[1] == 1);
  });
}

TEST(Select, TakesOneMessageAndLeavesTheOther) {
  verify(seeded(10'000), [] {
    Items items;
    const SharedEnds ends[2] = {any_shared(), any_shared()};
    int taken = 0;
    const auto take = [&](const absl::StatusOr<Item>& item) { taken += 1 << item->id(); };
    parallel([&] { MODEL_CHECK(ends[0].first.send(items(0)).ok()); },
             [&] { MODEL_CHECK(ends[1].first.send(items(1)).ok()); },
             [&] {
               const std::size_t arm =
                   *select(on_recv(ends[0].second, take), on_recv(ends[1].second, take));
               take(ends[1 - arm].second.recv());
             });
    MODEL_CHECK(taken == 3);
  });
}

TEST(Select, ALoserPassesItsWakeUpOn) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds shared = make_mpmc<Item>();
    auto own = make_queue<Item>();
    const auto put_back = [&](absl::StatusOr<Item> item) {
      MODEL_CHECK(shared.first.send(*std::move(item)).ok());
    };
    parallel(
        [&] { MODEL_CHECK(shared.first.send(items(0)).ok() && own.first.send(items(1)).ok()); },
        [&] {
          MODEL_CHECK(select_by_priority(on_recv(own.second, [](const auto&) {}),
                                         on_recv(shared.second, put_back))
                          .ok());
        },
        [&] { MODEL_CHECK(shared.second.recv().ok()); });
  });
}

// In the model one loss is enough to be owed.
TEST(Shared, WhatIsHandedToAWaiterThatIsOwedIsNeitherLostNorOutOfOrder) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends = make_bounded_mpmc<Item>(1).value();
    int received = 0;
    const auto receive = [&](int& last, const absl::StatusOr<Item>& item) {
      if (!item.ok()) return;
      MODEL_CHECK(item->id() > std::exchange(last, item->id()));
      ++received;
    };
    const auto receiver = [&](bool waits) {
      int last = -1;
      for (int i = 0; i < 2; ++i)
        receive(last, waits ? ends.second.recv(1ms) : ends.second.try_recv());
    };
    int sent = 0;
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) sent += ends.first.send(items(i), 1ms).ok() ? 1 : 0;
        },
        [&] { receiver(true); }, [&] { receiver(false); });
    received += ends.second.try_recv().ok() ? 1 : 0;
    MODEL_CHECK(sent == received && ends.first.room() == 1);
  });
}

TEST(Shared, RoomThatIsHandedToASelectThatDoesNotUseItIsPassedOn) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends = make_bounded_mpmc<Item>(1).value();
    auto own = make_queue<Item>();
    MODEL_CHECK(ends.first.send(items(0)).ok());
    const auto ignore = [](const auto&) {};
    parallel(
        [&] {
          MODEL_CHECK(
              select_by_priority(on_recv(own.second, ignore), on_send(ends.first, items(1), ignore))
                  .ok());
        },
        [&] {
          ends.second.try_recv().IgnoreError();
          ends.first.try_send(items(2)).IgnoreError();
          internal::spin_hint();
          ends.second.try_recv().IgnoreError();
          own.first.close();
        });
    ends.second.try_recv().IgnoreError();
    MODEL_CHECK(ends.first.room() == 1);
  });
}

TEST(Shared, ASendThatAReceiverMakesForItsSenderCountsExactlyIfItArrives) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends = make_bounded_mpmc<Item>(1).value();
    MODEL_CHECK(ends.first.send(items(0)).ok());
    std::stop_source stop;
    bool sent = false;
    bool arrived = false;
    const auto take = [&] {
      if (const absl::StatusOr<Item> item = ends.second.try_recv(); item.ok()) {
        arrived |= item->id() == 1;
      }
    };
    parallel([&] { sent = ends.first.send(items(1), stop.get_token()).ok(); },
             [&] {
               take();
               ends.first.try_send(items(2)).IgnoreError();
               internal::spin_hint();
               take();
             },
             [&] { internal::spin_hint(), internal::spin_hint(), stop.request_stop(); });
    take();
    MODEL_CHECK(sent == arrived && ends.first.room() == 1);
  });
}

TEST(Shared, AStopAndASendAgreeOnWhoHasTheMessage) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends = any_shared();
    std::stop_source stop;
    bool sent = false;
    bool received = false;
    parallel([&] { sent = ends.first.try_send(items(0)).ok(); },
             [&] { received = ends.second.recv(stop.get_token()).ok(); },
             [&] { stop.request_stop(); });
    MODEL_CHECK(ends.second.try_recv().ok() == (sent && !received));
  });
}

// One channel or the other has a message at every moment.
TEST(Select, SaysUnavailableOnlyIfAtSomeMomentNoArmWasReady) {
  verify(seeded(4000), [] {
    Items items;
    const SharedEnds a = make_mpmc<Item>();
    const SharedEnds b = make_mpmc<Item>();
    MODEL_CHECK(a.first.send(items(0)).ok());
    const auto ignore = [](const auto&) {};
    parallel(
        [&] {
          MODEL_CHECK(b.first.send(items(1)).ok());
          internal::full_fence();
          a.second.try_recv().IgnoreError();
        },
        [&] {
          MODEL_CHECK(
              try_select_by_priority(on_recv(b.second, ignore), on_recv(a.second, ignore)).ok());
        });
  });
}

// The message goes back and forth, so that others have taken from both arms.
TEST(Select, IsSureOfArmsThatOthersKeepTakingFrom) {
  verify(seeded(4000), [] {
    const auto a = make_mpmc<int>();
    const auto b = make_mpmc<int>();
    MODEL_CHECK(a.first.send(0).ok());
    const auto move = [](const auto& from, const auto& to) {
      MODEL_CHECK(to.first.send(0).ok());
      internal::full_fence();
      from.second.try_recv().IgnoreError();
    };
    const auto ignore = [](const auto&) {};
    parallel([&] { move(a, b), move(b, a), move(a, b), move(b, a), move(a, b); },
             [&] {
               MODEL_CHECK(try_select(on_recv(b.second, ignore), on_recv(a.second, ignore)).ok());
             });
  });
}

// Stands for an eventfd, and for the poll(2) that sleeps on it.
struct ModelBell {
  void ring() {
    count.fetch_add(1);
    internal::futex_wake(&count);
  }
  void silence() { count.exchange(0); }
  void poll() {
    while (count.load() == 0) internal::futex_wait(count, 0, internal::kNever);
  }

  internal::Atomic<std::uint32_t> count{1};
};

template <typename Ends>
void poll_until_the_end(Ends ends) {
  Ledger ledger;
  parallel(
      [&] {
        MODEL_CHECK(ledger.send(ends.first) && ledger.send(ends.first));
        ends.first.close();
      },
      [&] {
        auto call = receiving(internal::Lookup(), ends.second);
        ModelBell bell;
        internal::BasicDoorbell<ModelBell> doorbell(call, bell);
        for (absl::StatusCode code = kOk; code != kOutOfRange;) {
          bell.poll();
          if (doorbell.attempt()) code = ledger.received(call.finish());
        }
      });
}

TEST(Pollable, IsReadableWheneverThereIsSomethingToTake) {
  verify(bounded(2), [] { poll_until_the_end(make_queue<Item>()); });
  verify(seeded(4000), [] { poll_until_the_end(any_shared()); });
}

TEST(Pollable, ThatIsIdleOrEndsHoldsUpNoOtherReceiver) {
  verify(seeded(4000), [] {
    Items items;
    const SharedEnds ends = make_mpmc<Item>();
    auto call = receiving(internal::Lookup(), ends.second);
    auto bell = std::make_unique<ModelBell>();
    std::optional<internal::BasicDoorbell<ModelBell>> doorbell(std::in_place, call, *bell);
    MODEL_CHECK(!doorbell->attempt());
    const bool stays = choose(2) == 0;
    parallel([&] { MODEL_CHECK(ends.first.send(items(0)).ok()); },
             [&] { MODEL_CHECK(ends.second.recv().ok()); },
             [&] {
               if (stays) return;
               doorbell.reset();
               bell.reset();
             });
  });
}

template <Executor E, typename Ends>
test::Task receive_either(E executor, Ends& a, Ends& b, int& received) {
  const auto count = [&](const absl::StatusOr<Item>& item) { received += item->id(); };
  auto selecting = async_select(executor, on_recv(a.second, count), on_recv(b.second, count));
  const absl::StatusOr<std::size_t> arm = co_await selecting;
  MODEL_CHECK(arm.ok());
}

TEST(Coroutine, IsResumedOnceByTheLastWaker) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends[2] = {make_mpmc<Item>(), make_mpmc<Item>()};
    int received = 0;
    std::optional<test::Task> task;
    parallel([&] { MODEL_CHECK(ends[0].first.send(items(1)).ok()); },
             [&] { MODEL_CHECK(ends[1].first.send(items(2)).ok()); },
             [&] { task.emplace(receive_either(InlineExecutor(), ends[0], ends[1], received)); });
    MODEL_CHECK(task->done() && ends[2 - received].second.try_recv().ok());
  });
}

TEST(Coroutine, PassesFromOneWakerToTheOther) {
  verify(bounded(2), [] {
    Items items;
    auto a = make_queue<Item>();
    auto b = make_queue<Item>();
    int received = 0;
    const test::Task task = receive_either(InlineExecutor(), a, b, received);
    parallel([&] { MODEL_CHECK(a.first.send(items(1)).ok()); },
             [&] { MODEL_CHECK(b.first.send(items(2)).ok()); });
    MODEL_CHECK(task.done() && (received == 1 ? b : a).second.try_recv().ok());
  });
}

TEST(Coroutine, ItsExecutorMayGoAsSoonAsItIsDestroyed) {
  verify(bounded(2), [] {
    auto ends = make_queue<Item>();
    int received = 0;
    Plain<int> executor = 0;
    test::Job kept;
    const auto keep = [&](auto job) {
      kept = std::move(job);
      executor = 1;
    };
    test::Task task = receive_either(keep, ends, ends, received);
    parallel([&] { ends.first.close(); },
             [&] {
               task.destroy();
               executor = 2;
             });
    MODEL_CHECK(executor == 2);
  });
}

TEST(Coroutine, MayBeDestroyedWhileItIsWoken) {
  verify(seeded(6000), [] {
    Items items;
    const SharedEnds ends = any_shared();
    int received = 0;
    auto executor = std::make_unique<Plain<int>>(0);
    const auto discard = [posts = executor.get()](const auto&) { *posts = 1; };
    test::Task task = receive_either(discard, ends, ends, received);
    bool sent = false;
    parallel([&] { sent = ends.first.try_send(items(1)).ok(); },
             [&] {
               task.destroy();
               executor.reset();
             });
    MODEL_CHECK(ends.second.try_recv().ok() == sent);
  });
}

}  // namespace
}  // namespace parley::model
