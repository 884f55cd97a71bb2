// The idle arms of a Selector, on the model checker. There a Selector of any size lodges them.

#include "parley/channels/broadcast.h"
#include "tests/channels/crowd.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using test::Crowd;

constexpr auto kReceived = [](const absl::StatusOr<int>& got) { MODEL_CHECK(got.ok()); };
constexpr auto kSent = [](const absl::Status& sent) { MODEL_CHECK(sent.ok()); };

// Calls `body` with the ends of some channel that holds one message, or else none.
void on_any_channel(const auto& body) {
  const unsigned kind = choose(4);
  if (kind == 0) return body(make_bounded_queue<int>(1).value());
  if (kind == 1) return body(make_broadcast<int>(1).value());
  body(make_bounded_mpmc<int>(kind - 2).value());
}

TEST(Lodger, IsRousedByAMessageAndByTheEnd) {
  verify(seeded(8000), [] {
    on_any_channel([](auto ends) {
      Crowd crowd;
      int got = 0;
      crowd.selector.add(
          on_recv(ends.second, [&](const absl::StatusOr<int>& n) { got += n.value_or(2); }));
      parallel([&] { MODEL_CHECK(ends.first.send(1).ok()), ends.first.close(); },
               [&] {
                 MODEL_CHECK(crowd.selector.select().ok());
                 if (!crowd.selector.try_select().ok()) MODEL_CHECK(crowd.selector.select().ok());
               });
      MODEL_CHECK(got == 3);
    });
  });
}

TEST(Lodger, IsRousedByRoom) {
  verify(seeded(6000), [] {
    on_any_channel([](auto ends) {
      const bool holds_one = ends.first.try_send(0).ok();
      Crowd crowd;
      int message = 1;
      crowd.selector.add(on_send_from(ends.first, message, kSent));
      parallel([&] { MODEL_CHECK(*ends.second.recv() == (holds_one ? 0 : 1)); },
               [&] { MODEL_CHECK(crowd.selector.select().ok()); });
    });
  });
}

TEST(Lodger, IsRousedByRoomThatAnOwedSenderDidNotTake) {
  verify(seeded(8000), [] {
    const auto ends = make_bounded_mpmc<int>(1).value();
    MODEL_CHECK(ends.first.send(0).ok());
    Crowd crowd;
    int message = 1;
    crowd.selector.add(on_send_from(ends.first, message, kSent));
    parallel([&] { MODEL_CHECK(ends.first.send(2).ok() && ends.first.send(3).ok()); },
             [&] { MODEL_CHECK(ends.first.send(4).ok()); },
             [&] { MODEL_CHECK(crowd.selector.select().ok()); },
             [&] {
               for (int i = 0; i < 4; ++i) kReceived(ends.second.recv());
             });
  });
}

// One is stopped, or has another arm ready, at about the time that it is given something.
TEST(RivalLodgers, LoseNoMessage) {
  verify(seeded(5000), [] {
    const auto ends = make_bounded_mpmc<int>(1).value();
    const auto other = make_rendezvous<int>();
    Crowd crowds[2];
    for (Crowd& crowd : crowds) crowd.selector.add(on_recv(ends.second, kReceived));
    const std::size_t shared = 0;
    crowds[0].selector.add(on_recv(other.second, kReceived));
    MODEL_CHECK(crowds[0].become_owed() && crowds[1].settle());
    std::stop_source stop;
    parallel([&] { MODEL_CHECK(ends.first.send(1).ok()); },
             [&] { other.first.try_send(2).IgnoreError(), stop.request_stop(); },
             [&] {
               if (crowds[0].selector.select(stop.get_token()).value_or(1) != shared) return;
               MODEL_CHECK(ends.first.send(3).ok());
             },
             [&] { MODEL_CHECK(crowds[1].selector.select().ok()); });
    MODEL_CHECK(ends.second.size() == 0);
  });
}

TEST(RivalLodgers, LoseNoRoom) {
  const auto check = [](auto ends) {
    auto queue = make_queue<int>();
    MODEL_CHECK(ends.first.send(0).ok());
    const int message = 1;
    Crowd first({.by_priority = true});
    Crowd second;
    const std::size_t urgent = first.selector.add(on_recv(queue.second, kReceived));
    for (Crowd* crowd : {&first, &second}) crowd->selector.add(on_send(ends.first, message, kSent));
    MODEL_CHECK(first.become_owed() && second.settle());
    parallel([&] { kReceived(ends.second.recv()), kSent(queue.first.send(1)); },
             [&] {
               if (*first.selector.select() != urgent) kReceived(ends.second.recv());
             },
             [&] { MODEL_CHECK(second.selector.select().ok()); });
    MODEL_CHECK(ends.second.try_recv().ok() && ends.first.room() == 1);
  };
  verify(seeded(6000), [&] {
    choose(2) == 0 ? check(make_bounded_mpmc<int>(1).value())
                   : check(make_broadcast<int>(1).value());
  });
}

// A new arm lodges in its first round here, and one that has won stays listed for a round more.
TEST(SelectByPriority, IsNotMetOnALowerArmAfterAHigherHasBecomeReady) {
  verify(seeded(8000), [] {
    auto urgent = make_queue<int>();
    const auto other = make_rendezvous<int>();
    Crowd crowd({.by_priority = true});
    crowd.selector.add(on_recv(urgent.second, kReceived));
    crowd.selector.add(on_recv(other.second, kReceived));
    const unsigned kind = choose(4);
    if (kind == 1) MODEL_CHECK(urgent.first.send(0).ok() && crowd.selector.select().ok());
    if (kind == 2) {
      const test::Task task = crowd.select_later();
      MODEL_CHECK(other.first.try_send(0).ok());
    }
    parallel(
        [&] {
          MODEL_CHECK(urgent.first.send(1).ok());
          for (int i = 0; i < 2; ++i) MODEL_CHECK(!other.first.try_send(2).ok());
        },
        [&] {
          MODEL_CHECK((kind < 3 ? crowd.selector.select()
                                : select_by_priority(on_recv(urgent.second, kReceived),
                                                     on_recv(other.second, kReceived)))
                          .ok());
        });
  });
}

TEST(SelectByPriority, MeetsAnotherWhoseOrderIsTheReverse) {
  verify(seeded(6000), [] {
    const auto a = make_rendezvous<int>();
    const auto b = make_rendezvous<int>();
    parallel(
        [&] {
          MODEL_CHECK(
              select_by_priority(on_send(a.first, 1, kSent), on_send(b.first, 2, kSent)).ok());
        },
        [&] {
          MODEL_CHECK(
              select_by_priority(on_recv(b.second, kReceived), on_recv(a.second, kReceived)).ok());
        });
  });
}

TEST(Lodger, IsSeenToBeReadyOnceAnySendHasReturned) {
  verify(seeded(4000), [] {
    const auto ends = make_mpmc<int>();
    Crowd crowd({.by_priority = true});
    crowd.selector.add(on_recv(ends.second, kReceived));
    MODEL_CHECK(crowd.settle());
    Receiver<int> ended;
    if (choose(2) == 0) crowd.selector.add(on_recv(ended, [](const absl::StatusOr<int>&) {}));
    parallel([&] { MODEL_CHECK(ends.first.send(1).ok()); },
             [&] {
               MODEL_CHECK(ends.first.send(2).ok());
               MODEL_CHECK(crowd.selector.try_select().value_or(1) == 0);
             });
  });
}

// A shared channel's size() also counts a message that is still being written.
TEST(Lodger, IsSeenToBeReadyOnceItsMessageHasBeenCounted) {
  const auto check = [](auto ends) {
    Crowd crowd;
    crowd.selector.add(on_recv(ends.second, kReceived));
    MODEL_CHECK(crowd.settle());
    parallel([&] { MODEL_CHECK(ends.first.send(1).ok()); },
             [&] { MODEL_CHECK(ends.second.size() == 0 || crowd.selector.try_select().ok()); });
  };
  verify(seeded(2000), [&] {
    choose(2) == 0 ? check(make_queue<int>()) : check(make_broadcast<int>(1).value());
  });
}

TEST(Lodger, IsSeenToBeReadyOnceItsRoomHasBeenCounted) {
  verify(seeded(4000), [] {
    on_any_channel([](auto ends) {
      ends.first.try_send(0).IgnoreError();
      Crowd crowd;
      int message = 1;
      crowd.selector.add(on_send_from(ends.first, message, kSent));
      MODEL_CHECK(crowd.settle());
      parallel([&] { ends.second.try_recv().IgnoreError(); },
               [&] { MODEL_CHECK(ends.first.room() == 0 || crowd.selector.try_select().ok()); });
    });
  });
}

TEST(Lodger, OnAPromiseIsNeverBehindIt) {
  verify(seeded(4000), [] {
    auto ends = make_promise<int>();
    Crowd crowds[2];
    const auto wait = [&](Crowd& crowd) {
      crowd.selector.add(on_ready(ends.second, kReceived));
      if (crowd.selector.try_select().ok()) return;
      MODEL_CHECK(
          (ends.second.ready() ? crowd.selector.try_select() : crowd.selector.select()).ok());
    };
    parallel([&] { MODEL_CHECK(ends.first.resolve(1).ok()); }, [&] { wait(crowds[0]); },
             [&] { wait(crowds[1]); });
  });
}

TEST(Lodger, MayGoWhileItIsRousedOrEvicted) {
  verify(seeded(6000), [] {
    on_any_channel([](auto ends) {
      auto crowd = std::make_unique<Crowd>();
      crowd->selector.add(on_recv(ends.second, kReceived));
      MODEL_CHECK(crowd->settle());
      parallel([&] { ends.first.try_send(1).IgnoreError(); }, [&] { crowd.reset(); },
               [&] { MODEL_CHECK(decltype(ends.second)(std::move(ends.second)).size() <= 1); });
    });
  });
}

TEST(Lodger, MeetsAnotherInARendezvous) {
  verify(seeded(8000), [] {
    const auto a = make_rendezvous<int>();
    const auto b = make_rendezvous<int>();
    int message = 1;
    std::size_t arms[2] = {};
    const auto party = [&](int id, const auto& out, const auto& in) {
      Crowd crowd;
      crowd.selector.add(on_send_from(out.first, message, kSent));
      crowd.selector.add(on_recv(in.second, kReceived));
      arms[id] = *crowd.selector.select();
    };
    parallel([&] { party(0, a, b); }, [&] { party(1, b, a); });
    MODEL_CHECK(arms[0] + arms[1] == 1);
  });
}

TEST(Lodger, MeetsAnotherThoughItFacesOneOfItsOwn) {
  verify(seeded(8000), [] {
    const auto ends = make_rendezvous<int>();
    const int message = 1;
    std::size_t arms[2] = {};
    const auto party = [&](int id) {
      Crowd crowd;
      crowd.selector.add(on_send(ends.first, message, kSent));
      crowd.selector.add(on_recv(ends.second, kReceived));
      arms[id] = *crowd.selector.select();
    };
    parallel([&] { party(0); }, [&] { party(1); });
    MODEL_CHECK(arms[0] + arms[1] == 1);
  });
}

// The arms of two Selectors on the two sides of one rendezvous.
struct Pair {
  explicit Pair(bool by_priority = choose(2) == 0)
      : sender({.by_priority = by_priority}), receiver({.by_priority = by_priority}) {
    sender.selector.add(on_send(ends.first, message, kSent));
    receiver.selector.add(on_recv(ends.second, kReceived));
  }

  const std::pair<SharedSender<int>, SharedReceiver<int>> ends = make_rendezvous<int>();
  const int message = 1;
  Crowd sender;
  Crowd receiver;
};

TEST(FacingLodgers, MeetHoweverFarTheyHaveGotToKnowEachOther) {
  verify(seeded(8000), [] {
    Pair pair;
    Crowd* const both[] = {&pair.sender, &pair.receiver};
    for (unsigned turn = choose(4); turn > 0; --turn) MODEL_CHECK(both[turn % 2]->settle());
    parallel([&] { MODEL_CHECK(pair.sender.selector.select().ok()); },
             [&] { MODEL_CHECK(pair.receiver.selector.select().ok()); });
  });
}

TEST(FacingLodgers, MayGoWhileTheOtherSelects) {
  verify(seeded(4000), [] {
    Pair pair;
    auto stranger = std::make_unique<Crowd>();
    stranger->selector.add(on_send(pair.ends.first, pair.message, kSent));
    MODEL_CHECK(stranger->settle());
    if (choose(2) == 0) MODEL_CHECK(test::settle_together({&pair.receiver, stranger.get()}));
    parallel([&] { MODEL_CHECK(pair.receiver.selector.select().ok()); },
             [&] {
               stranger.reset();
               MODEL_CHECK(pair.sender.selector.select().ok());
             });
  });
}

TEST(FacingLodgers, AreNotMissedByATrySelectWhileOneOrAnotherIsAlwaysAsleep) {
  verify(seeded(6000), [] {
    Pair pair;
    const auto other = make_rendezvous<int>();
    Crowd second;
    second.selector.add(on_send(other.first, pair.message, kSent));
    pair.receiver.selector.add(on_recv(other.second, kReceived));
    MODEL_CHECK(test::settle_together({&pair.sender, &second, &pair.receiver}));
    Crowd* const senders[] = {&pair.sender, &second};
    const test::Loop never_run;
    std::optional<test::Task> tasks[2] = {pair.sender.select_later(never_run.executor())};
    parallel([&] { MODEL_CHECK(pair.receiver.selector.try_select().ok()); },
             [&] {
               for (unsigned turn = 1; turn < 5; ++turn) {
                 tasks[turn % 2].emplace(senders[turn % 2]->select_later(never_run.executor()));
                 internal::full_fence();
                 tasks[1 - turn % 2].reset();
               }
             });
  });
}

TEST(Lodger, IsJoinedByItsTwinsWhileItIsRoused) {
  verify(seeded(8000), [] {
    on_any_channel([](auto ends) {
      Crowd crowd({.by_priority = choose(2) == 0});
      for (int i = 0; i < 3; ++i) crowd.selector.add(on_recv(ends.second, kReceived));
      parallel([&] { MODEL_CHECK(ends.first.send(1).ok() && ends.first.send(2).ok()); },
               [&] {
                 MODEL_CHECK(crowd.selector.remove(*crowd.selector.select()));
                 MODEL_CHECK(crowd.selector.select().ok());
               });
    });
  });
}

TEST(Lodger, SharesAHandleWithThatOfASelectorWhichTakesTurnsWithItsOwn) {
  verify(seeded(6000), [] {
    on_any_channel([](auto ends) {
      Crowd crowds[2];
      for (Crowd& crowd : crowds) crowd.selector.add(on_recv(ends.second, kReceived));
      parallel([&] { MODEL_CHECK(ends.first.send(1).ok() && ends.first.send(2).ok()); },
               [&] {
                 const bool has_one = crowds[1].selector.try_select().ok();
                 MODEL_CHECK(crowds[0].selector.select().ok());
                 MODEL_CHECK(has_one || crowds[1].selector.select().ok());
               });
    });
  });
}

TEST(Lodger, IsMetOnceThoughAnotherIsRousedMeanwhile) {
  verify(seeded(6000), [] {
    const auto meeting = make_rendezvous<int>();
    auto queue = make_queue<int>();
    Crowd crowd;
    int sum = 0;
    const auto add = [&](const absl::StatusOr<int>& n) { sum += *n; };
    crowd.selector.add(on_recv(meeting.second, add));
    crowd.selector.add(on_recv(queue.second, add));
    MODEL_CHECK(crowd.settle());
    parallel([&] { MODEL_CHECK(meeting.first.send(1).ok()); },
             [&] { MODEL_CHECK(queue.first.send(2).ok()); },
             [&] { MODEL_CHECK(crowd.selector.select().ok() && crowd.selector.select().ok()); });
    MODEL_CHECK(sum == 3);
  });
}

TEST(Lodger, IsNotMissedByATrySelectWhileSomeArmIsAlwaysReady) {
  verify(seeded(4000), [] {
    const auto a = make_mpmc<int>();
    const auto b = make_mpmc<int>();
    MODEL_CHECK(a.first.send(0).ok());
    Crowd crowd({.by_priority = true});
    crowd.selector.add(on_recv(b.second, kReceived));
    crowd.selector.add(on_recv(a.second, kReceived));
    parallel(
        [&] {
          MODEL_CHECK(b.first.send(1).ok());
          internal::full_fence();
          a.second.try_recv().IgnoreError();
        },
        [&] { MODEL_CHECK(crowd.selector.try_select().ok()); });
  });
}

}  // namespace
}  // namespace parley::model
