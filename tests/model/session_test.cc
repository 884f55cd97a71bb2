// Sessions: lanes that appear while an end leaves, stamps, bounds, and loops that threads share.

#include "parley/protocols/session.h"

#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using enum absl::StatusCode;

struct Ends {
  explicit Ends(const Protocol& protocol, std::size_t capacity = 0) {
    const Protocol either = proto::cancellable(protocol);
    to_b.expected_reason = kDataLoss;
    std::tie(a, b) = capacity > 0 ? *make_bounded_session(either, capacity) : make_session(either);
  }

  Ledger to_b;
  Session a;
  Session b;
};

// With a continuation, every message has a stamp.
Protocol items(int count, bool stamped) {
  const auto step = proto::send<Item>();
  return proto::repeat(count, stamped ? step.then([](const Item&) { return proto::end(); }) : step);
}

// Two preemptions would take minutes, so deeper executions are sampled.
void verify_both_ways(absl::FunctionRef<void()> body) {
  verify(bounded(1), body);
  verify(seeded(10'000), body);
}

TEST(Session, BothEndsMayBeFirstToNeedALane) {
  for (const bool stamped : {false, true}) {
    verify(bounded(2), [&] {
      Ends c(items(1, stamped));
      parallel([&] { MODEL_CHECK(c.to_b.send(c.a)); },
               [&] { MODEL_CHECK(c.to_b.received(c.b.recv<Item>()) == kOk && c.b.finished()); });
    });
  }
}

TEST(Session, AMessageInANewLaneIsDroppedOnceIfTheReceiverLeaves) {
  for (const bool stamped : {false, true}) {
    verify_both_ways([&] {
      Ends c(items(2, stamped));
      parallel(
          [&] {
            c.to_b.send(c.a);
            c.to_b.send(c.a);
            c.a = Session();
          },
          [&] {
            c.b.cancel(absl::DataLossError(""));
            c.b = Session();
          });
    });
  }
}

TEST(Session, AReceiverThatMakesALaneLearnsThatTheSenderHasLeft) {
  verify_both_ways([] {
    Ends c(items(2, /*stamped=*/false));
    const bool sends = choose(2) == 0;
    parallel(
        [&] {
          MODEL_CHECK(!sends || c.to_b.send(c.a));
          c.a.cancel(absl::DataLossError(""));
          c.a = Session();
        },
        [&] {
          MODEL_CHECK(!sends || c.to_b.received(c.b.recv<Item>()) == kOk);
          MODEL_CHECK(absl::IsDataLoss(cancel_reason(c.b.recv<Item>().status())));
          c.b = Session();
        });
  });
}

TEST(Session, EachEndMayAddALaneForItsOwnDirection) {
  verify_both_ways([] {
    Ledger to_a;
    Ends c(proto::send<Item>().then(proto::recv<Item>()));
    MODEL_CHECK(
        c.b.view_as(proto::cancellable(proto::send<Item>().then(proto::recv<Item>()))).ok());
    parallel([&] { MODEL_CHECK(c.to_b.send(c.a) && to_a.received(c.a.recv<Item>()) == kOk); },
             [&] { MODEL_CHECK(to_a.send(c.b) && c.to_b.received(c.b.recv<Item>()) == kOk); });
  });
}

TEST(Session, APayloadIsReceivedWithItsLabelAndOverdrawsTheBound) {
  verify(bounded(1), [] {
    int alive = 0;
    Ends c(proto::repeat(2, proto::choose({{"put", proto::send<Item>()}})), 1);
    int also_alive = 0;
    parallel(
        [&] {
          MODEL_CHECK(c.a.choose_with("put", Item(0, alive)).ok());
          MODEL_CHECK(c.a.choose_with("put", Item(1, also_alive)).ok());
        },
        [&] {
          for (const int id : {0, 1}) MODEL_CHECK(c.b.offer().ok() && c.b.recv<Item>()->id() == id);
          c.b = Session();
        });
  });
}

TEST(Session, AnEndThatSendsAheadMakesRoomForItsPeer) {
  verify(bounded(1), [] {
    const Protocol two = proto::repeat(2, proto::recv<int>());
    Ends c(proto::seq(two, two.dual()), 1);
    const auto talk = [](Session& session) {
      MODEL_CHECK(session.send_ahead(1).ok() && session.send_ahead(2).ok());
      MODEL_CHECK(*session.recv<int>() == 1 && *session.recv<int>() == 2);
    };
    parallel([&] { talk(c.a); }, [&] { talk(c.b); });
  });
}

TEST(Session, ALoopIsFreedOnceByWhicheverThreadLetsGoLast) {
  verify_both_ways([] {
    int alive = 0;
    Protocol first = proto::rec([&](const Protocol& self) {
      return proto::send<int>()
          .where("", [item = Item(0, alive)](int) { return item.id() == 0; })
          .or_cancel()
          .then(self);
    });
    Protocol second = first;
    const auto use = [](Protocol& protocol) {
      Ends c(std::exchange(protocol, Protocol()));
      MODEL_CHECK(c.a.send(1).ok());
    };
    parallel([&] { use(first); }, [&] { use(second); });
    MODEL_CHECK(alive == 0);
  });
}

}  // namespace
}  // namespace parley::model
