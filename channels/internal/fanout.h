// What the handles of a broadcast or a watch share, without the type of the messages.
//
// One lock guards all of it. Nothing under the lock runs user code or wakes anybody: a message is
// made before it is published, is copied through a reference of its own, and is destroyed after.
//
// Broadcast. The messages are a list of slots, the last of which is empty. Each slot counts the
// cursors that stand at it, and the first is let go when it has none. Dropping it instead adds its
// count to the next and visits no cursor: one whose position is not past the head stands there.
//
// Room. A sender takes a ticket, makes its message and publishes it. Each place that comes free
// wakes the oldest waiter. One that is owed gets a ticket. Another gets a signal, which it must
// answer or return, and a running sender may take that room first. So while anybody is in line,
// there is no more room than there are signals. The idle arm of a Selector that is owed gets a
// ticket too.
//
// Watch. There is only `latest_`, and a position counts its changes. A send needs no ticket. There
// is one, for updates. If a send comes during an update, the update counts as having come just
// before it, so its result is discarded and it is never repeated.

#ifndef PARLEY_CHANNELS_INTERNAL_FANOUT_H_
#define PARLEY_CHANNELS_INTERNAL_FANOUT_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/linked_list.h"
#include "parley/channels/internal/selectable.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/memory/internal/ref.h"

namespace parley::internal {

// A message, which does not change while it is shared.
class Post : private DeferredJob {
 public:
  struct Dispose {
    void operator()(Post* post) const noexcept { run_cleanup(*post); }
  };

  Post() noexcept
      : DeferredJob{[](DeferredJob& job) noexcept { delete &static_cast<Post&>(job); }} {}
  virtual ~Post() = default;

  RefCount references;
};
using PostRef = Ref<Post, Post::Dispose>;

class Fanout {
 public:
  enum class Mode : std::uint8_t { kWait, kDropOldest, kWatch };
  enum class Party : std::uint8_t { kSenders, kSubscribers };
  enum class Event : std::uint8_t { kNews, kRoom, kEnd };
  enum class Grant : std::uint8_t { kNone, kSignal, kTicket };

  struct Slot {
    PostRef post;
    Slot* next = nullptr;
    std::size_t cursors = 0;
  };

  // It belongs to its subscriber. Nobody else reads it.
  struct Cursor {
    std::uint64_t position = 0;
    Slot* slot = nullptr;  // Stale unless the position is past the head.
  };

  // Where a waiter stands.
  class Place : public Linked<Place> {
   public:
    // Relaxed: the lock counts the grants. This only tells the waiter, which has been disarmed by
    // the time that it acts on it.
    Grant grant() const noexcept { return grant_.load(std::memory_order_relaxed); }
    Grant take_grant() noexcept {
      const Grant had = grant();
      grant_.store(Grant::kNone, std::memory_order_relaxed);
      return had;
    }

   private:
    friend Fanout;
    enum class State : std::uint8_t { kIdle, kQueued, kClaimed };

    Plain<Waker*> waker_ = nullptr;
    Plain<State> state_ = State::kIdle;
    bool owed_ = false;
    Atomic<Grant> grant_{Grant::kNone};
  };

  // It starts with one sender and no subscriber. Only a watch has a `first`.
  Fanout(Mode mode, std::size_t capacity, PostRef first);
  ~Fanout();

  Mode mode() const noexcept { return mode_; }
  std::size_t capacity() const noexcept { return capacity_; }

  void add_sender() noexcept;
  void remove_sender(Ending::Kind kind, const absl::Status& reason) noexcept;
  Cursor add_subscriber() noexcept;
  void remove_subscriber(Cursor cursor, Ending::Kind kind, const absl::Status& reason) noexcept;

  // What the other party is told, or OK while this one has a handle.
  absl::Status ending(Party party) noexcept;
  std::size_t handles(Party party) noexcept;

  // Returns false if there is no room. Otherwise the caller has a ticket, or else a `refusal`.
  bool take_ticket(bool answers_signal, absl::Status& refusal) noexcept;
  void give_back(Grant grant) noexcept;

  // In Mode::kWait this uses a ticket up. A watch needs no `fresh` slot.
  absl::Status publish(PostRef post, std::unique_ptr<Slot> fresh) noexcept;

  // Moves a cursor past the next message, which exists. Adds those that it skips to `missed`.
  PostRef advance(Cursor& cursor, std::uint64_t& missed) noexcept;

  // The value of a watch, and the position that has seen it.
  PostRef latest(std::uint64_t& position) noexcept;

  // For the holder of a watch's ticket, which the second uses up. A null `post` changes nothing.
  PostRef begin_update(std::uint64_t& position) noexcept;
  absl::Status end_update(std::uint64_t position, PostRef post) noexcept;
  bool is_updated_by_caller() noexcept;

  // These take no lock, so that a waiter can poll them. Relaxed: they are written under the lock,
  // which the caller takes before it acts on them, and has taken in arm() before it sleeps.
  bool has_news(const Cursor& cursor) const noexcept { return news() != 2 * cursor.position; }
  bool has_message(const Cursor& cursor) const noexcept { return news() / 2 != cursor.position; }
  bool is_open() const noexcept { return gate_.load(std::memory_order_relaxed) == Gate::kOpen; }
  bool has_queue() const noexcept { return gate_.load(std::memory_order_relaxed) == Gate::kQueued; }

  // The fibers that wait for room. Relaxed: a hint, which chooses between two ways that are right.
  void count_fibers(int change) noexcept { fibers_.fetch_add(change, std::memory_order_relaxed); }
  bool has_fibers() const noexcept {
    return fibers_.load(std::memory_order_relaxed) != 0 ||
           lodgers_[static_cast<int>(Event::kRoom)].rivals() != 0 ||
           per_thread<UncountedFibers>().count != 0;
  }

  // As for a WaitSource. One that waits for room that is there gets its ticket at once.
  void arm(Event event, Place& place, Waker& waker, bool owed = false) noexcept;
  int disarm(Event event, Place& place) noexcept;

  // For news or room. The caller then looks again.
  bool lodge(Event event, Lodger& lodger) noexcept;

  struct Counts {
    std::uint64_t head;
    std::uint64_t tail;
    std::uint64_t dropped;
    std::uint64_t tickets_issued;
    std::size_t room;
  };
  Counts counts() noexcept;

  RefCount references;

 private:
  class Section;
  enum class Gate : std::uint8_t { kOpen, kFull, kQueued };

  using Line = LinkedList<Place>;

  struct Side {
    // Returns true for the last handle.
    bool leave(Ending::Kind kind, const absl::Status& reason) noexcept;

    std::size_t handles = 0;
    int gravity = 0;  // Of the gravest way in which a handle has ended, which `ending` tells.
    std::optional<Ending> ending;
  };

  // A thread, and the task or fiber that it is running.
  using Stack = std::pair<const void*, const void*>;
  static Stack calling_stack() noexcept { return {this_thread(), per_thread<StackState>().parker}; }

  std::uint64_t news() const noexcept { return news_.load(std::memory_order_relaxed); }
  Side& side(Party party) noexcept { return sides_[static_cast<int>(party)]; }
  Line& line(Event event) noexcept { return lines_[static_cast<int>(event)]; }
  Dormitory& lodgers(Event event) noexcept { return lodgers_[static_cast<int>(event)]; }

  // These are for under the lock.
  absl::Status ending_of(Party party) noexcept;
  Slot& slot_of(const Cursor& cursor) const noexcept;
  std::size_t room() const noexcept;
  bool refuses_senders() noexcept;
  void issue_ticket(Place* to) noexcept;
  void announce(Section& section) noexcept;
  void set_news(Section& section, std::uint64_t news) noexcept;
  void pop(Section& section) noexcept;
  void settle(Section& section) noexcept;
  bool gives_room(Section& section) noexcept;
  void set_gate() noexcept;

  const Mode mode_;
  const std::size_t capacity_;

  FutexLock lock_;
  Slot* first_ = nullptr;
  Slot* last_ = nullptr;
  PostRef latest_;
  Plain<std::uint64_t> head_ = 0;  // The position of `first_`.
  Plain<std::uint64_t> tail_ = 0;  // That of `last_`.
  std::size_t tickets_ = 0;
  std::size_t signals_ = 0;
  std::uint64_t tickets_issued_ = 0;
  std::uint64_t dropped_ = 0;
  Stack updater_;
  Line lines_[3];
  Dormitory lodgers_[2];  // Roused before a change can be seen without the lock.
  Side sides_[2];

  Atomic<std::uint64_t> news_{0};  // Twice the tail, plus one once the senders have gone.
  Atomic<Gate> gate_{Gate::kOpen};
  Atomic<int> fibers_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_FANOUT_H_
