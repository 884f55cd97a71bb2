// Broadcasts and watches, on the model checker.

#include "parley/channels/broadcast.h"
#include "parley/channels/select.h"
#include "parley/channels/watch.h"
#include "tests/model/ledger.h"

namespace parley::model {
namespace {

using namespace std::chrono_literals;

// Moving it is a write, which must not race with another subscriber's copy.
struct Note {
  explicit Note(int number) : id(number) {}
  Note(const Note& from) : id(int{from.id}) {}
  Note(Note&& from) noexcept : id(int{from.id}) { from.id = -1; }
  Note& operator=(const Note&) = delete;

  internal::Plain<int> id;
};

TEST(Broadcast, EachSubscriberAccountsForEveryMessage) {
  verify(seeded(3000), [] {
    const bool drops = choose(2) == 0;
    auto ends = make_broadcast<Note>(1, {drops ? Overflow::kDropOldest : Overflow::kWait}).value();
    BroadcastReceiver<Note> second = ends.first.subscribe();
    const auto follow = [&](BroadcastReceiver<Note>& rx) {
      for (int next = 0; next < 3; ++next) {
        const absl::StatusOr<Note> note = rx.recv();
        next += static_cast<int>(missed_messages(note.status()));
        MODEL_CHECK(note.ok() ? note->id == next : drops && rx.try_recv()->id == next);
      }
      MODEL_CHECK(absl::IsOutOfRange(rx.recv().status()));
    };
    parallel(
        [&] {
          for (int i = 0; i < 3; ++i) MODEL_CHECK(ends.first.send(Note(i)).ok());
          ends.first.close();
        },
        [&] { follow(ends.second); }, [&] { follow(second); });
  });
}

TEST(Broadcast, ASenderThatGivesUpKeepsNoRoom) {
  verify(seeded(3000), [] {
    auto ends = make_broadcast<Note>(1).value();
    MODEL_CHECK(ends.first.send(Note(0)).ok());
    const bool selects = choose(2) == 0;
    const auto ignore = [](const absl::Status& /*sent*/) {};
    parallel(
        [&] {
          if (!selects) return ends.first.send(Note(1), 1ms).IgnoreError();
          select_by_priority(on_timer(1ms, [] {}), on_send(ends.first, Note(1), ignore))
              .IgnoreError();
        },
        [&] { MODEL_CHECK(ends.first.send(Note(2)).ok()); },
        [&] {
          while (ends.second.recv()->id != 2) continue;
        });
    MODEL_CHECK(ends.first.room() + ends.first.size() == 1);
  });
}

TEST(Broadcast, SendersThatOvertakeEachOtherAreAllServed) {
  verify(seeded(3000), [] {
    auto ends = make_broadcast<Note>(1).value();
    const auto send = [&] {
      for (int i = 0; i < 3; ++i) MODEL_CHECK(ends.first.send(Note(i)).ok());
    };
    parallel(send, send, [&] {
      for (int i = 0; i < 6; ++i) MODEL_CHECK(ends.second.recv().ok());
    });
    MODEL_CHECK(ends.first.room() == 1);
  });
}

TEST(Broadcast, SubscribersComeAndGoWhileASenderWaits) {
  verify(seeded(3000), [] {
    auto ends = make_broadcast<Note>(1).value();
    MODEL_CHECK(ends.first.send(Note(0)).ok());
    parallel(
        [&] {
          const absl::Status sent = ends.first.send(Note(1));
          MODEL_CHECK(sent.ok() || absl::IsCancelled(sent));
          MODEL_CHECK(absl::IsCancelled(ends.first.wait_receiver_gone()));
        },
        [&] { ends.second.cancel(); },
        [&] {
          const absl::StatusOr<Note> note = ends.first.subscribe().try_recv();
          MODEL_CHECK(!note.ok() || note->id == 1);
        });
    MODEL_CHECK(ends.first.room() == 1);
  });
}

TEST(Watch, UpdatesAndASendTakeEffectInSomeOrder) {
  verify(seeded(3000), [] {
    auto ends = make_watch(Note(0));
    WatchSender<Note> second = ends.first;
    const auto add = [](Note& note) { note.id = note.id + 1; };
    parallel(
        [&] {
          MODEL_CHECK(ends.first.update(add).ok());
          ends.first.close();
        },
        [&] {
          MODEL_CHECK(second.send(Note(10)).ok() && second.update(add).ok());
          second.close();
        },
        [&] {
          int last = 0;
          for (const Note& note : ends.second) MODEL_CHECK(std::exchange(last, note.id) < note.id);
          MODEL_CHECK((last == 11 || last == 12) && ends.second.get()->id == last);
        });
  });
}

}  // namespace
}  // namespace parley::model
