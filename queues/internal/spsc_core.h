// The algorithm of the SPSC queue, without the message type. It descends from Figure 11 of
// "Exceptional Actris": positions tagged NIL, CONS or CANCEL, and CmpXchg to settle cancellation.
//
// Tags. The sender constructs a value and stores CONS, or ends the stream by storing CANCEL. The
// receiver reads in order and leaves the tags alone.
//
// The signal. One word tells the sender what the receiver wants:
//
//   kArbitrated   nothing
//   a Waker*      to be woken; the sender swaps in kArbitrated, and so claims the waker
//   kLodged       to have its dormitory roused; the sender swaps in kArbitrated likewise
//   kStreaming    nothing, and it will run a heavy fence before it relies on anything else
//   kAhead        the same, but the sender has chosen it, and chunks stay small
//   kCancelled    no more messages; final
//
// Invariant: when the sender stores a tag and the receiver changes the signal, at least one of them
// sees what the other did. Normally both use a read-modify-write on the signal, and the later one
// acquires the earlier. If the sender, after its store and a light fence, reads kStreaming or
// kAhead, it skips that; the receiver pays with the heavy fence when it takes either away. So a
// sleeping receiver is always woken, and no message is stranded by a cancellation.
//
// Cancellation. Both sides may see the same message, so each claims it by CmpXchg from CONS to
// CANCEL, and the winner destroys it. The receiver claims forwards from its position, the sender
// backwards through the send in progress. The receiver first resets the tag behind its position to
// NIL, which stops the sender at messages that were received.
//
// Streaming. The receiver grants it after a long run without sleep in which messages queued up
// while the sender kept sending. That excludes ping-pong, short conversations and a single thread.
// A receiver that is busy, or has no core, grants nothing. So a sender that is a long run ahead of
// it turns kArbitrated to kAhead.
//
// Memory. The receiver frees a chunk when it follows its link, and the last side to leave frees the
// rest. The chunk that the sender is filling cannot be taken from it, so chunks are small except
// while streaming. Only then do they grow, and are a few spare ones kept for reuse.

#ifndef PARLEY_QUEUES_INTERNAL_SPSC_CORE_H_
#define PARLEY_QUEUES_INTERNAL_SPSC_CORE_H_

#include <cstddef>
#include <cstdint>

#include "absl/status/status.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/parking.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/queues/internal/chunk.h"

namespace parley::internal {

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the sides must not share a line.
class SpscCore final : public WaitSource, private DeferredJob {
 public:
  // The core frees itself after end_sending() and drop_buffered().
  static SpscCore* create(const Layout& layout, bool may_stream);

  // Keeps the core while a message's destructor may end the sender. The caller has a side.
  class Keep {
   public:
    // Relaxed: the caller is an owner already.
    explicit Keep(SpscCore& core) noexcept : core_(core) {
      core.owners_.fetch_add(1, std::memory_order_relaxed);
    }
    Keep(const Keep&) = delete;
    Keep& operator=(const Keep&) = delete;
    ~Keep() { core_.leave(); }

   private:
    SpscCore& core_;
  };

  // For the sender.

  Cursor& back() noexcept { return back_; }

  // Links a new chunk when back() is at a link. Returns false if the receiver has gone.
  bool grow();

  // Makes sure that the next two messages need no allocation, if a chunk holds at least two.
  void reserve_two() {
    Cursor after_one = back_;
    if (!after_one.at_link()) after_one.advance(layout_);
    if (after_one.at_link() && reserved_ == nullptr) reserved_ = next_chunk();
  }

  // Follows the stores of `count` CONS tags, which end at back() and lie in one chunk. Returns
  // false if the receiver has gone without receiving them all; the rest are then destroyed.
  PARLEY_ALWAYS_INLINE bool announce(std::size_t count) noexcept {
    light_fence();
    // Relaxed: a light signal comes with no data, and any other is read again by the CmpXchg.
    if (is_light(signal_.load(std::memory_order_relaxed))) [[likely]] {
      return true;
    }
    return arbitrate(count);
  }

  // How the receiver ended, or null if it has not.
  const Ending* receiver_ending() const noexcept;

  // The receiver's final status once it has gone, or else why the wait ended.
  absl::Status await_receiver_gone(const Wait& wait);
  Flag& receiver_gone() noexcept { return receiver_gone_; }

  // A hint that messages will keep coming, and that a thread which finds none may as well sleep for
  // so long as be woken for each. Any thread of the sender's may give it.
  void set_backlog(std::uint16_t microseconds) noexcept {
    backlog_.store(microseconds, std::memory_order_relaxed);
  }

  void end_sending(Ending::Kind kind, const absl::Status& reason) noexcept;

  // For the receiver.

  Cursor& front() noexcept { return front_; }

  // Whether front() is a message. False may only mean that it is at a link: see poll().
  PARLEY_ALWAYS_INLINE bool has_message() const noexcept {
    // Acquire pairs with the sender's store of CONS, which publishes the value.
    return !front_.at_link() && front_.slot_tag().load(std::memory_order_acquire) == Tag::kCons;
  }

  // Follows links and returns the tag at front().
  Tag poll() noexcept;

  // OK once front() is a message, else the status to return. Null means not to wait at all.
  absl::Status await_message(const Wait* wait);

  // How many messages wait. It reads a tag for each in the last chunk, and a link for the others.
  std::size_t size() noexcept;

  absl::Status await_sender_gone(const Wait& wait);

  // How the sender ended. Valid once poll() has returned CANCEL.
  const Ending& sender_ending() const noexcept { return sender_ending_; }

  // Cancelling takes two steps, so that an endpoint can end both directions before any destructor
  // of a message runs.
  void end_receiving(Ending::Kind kind, const absl::Status& reason) noexcept;
  void drop_buffered() noexcept { run_cleanup(*this); }

  bool ready() noexcept override { return poll() != Tag::kNil; }
  bool attempt() override { return has_message() || ready(); }
  void arm(Waker& waker) noexcept override;
  int disarm(Waker& waker) noexcept override;
  void occupy(const void* waiter) noexcept override;
  void vacate() noexcept override { occupant_.vacate(); }
  bool lodge(Lodger& lodger) noexcept override;
  Occupant& occupant() noexcept { return occupant_; }
  Dormitory& lodgers() noexcept { return lodgers_; }
  const char* what() const noexcept override { return "a message"; }

 private:
  static constexpr std::uintptr_t kArbitrated = 0;
  static constexpr std::uintptr_t kAhead = 1;
  static constexpr std::uintptr_t kCancelled = 2;
  static constexpr std::uintptr_t kStreaming = 3;
  static constexpr std::uintptr_t kLodged = 4;

  // Whether it is kAhead or kStreaming. A waker's address is even.
  static constexpr bool is_light(std::uintptr_t signal) noexcept { return signal % 2 != 0; }

  SpscCore(const Layout& layout, bool may_stream, std::byte* memory, std::size_t groups) noexcept;
  ~SpscCore();

  Chunk* next_chunk();
  Chunk* take_spare() noexcept;
  void consider_running_ahead(std::uint32_t chunks_linked) noexcept;
  bool arbitrate(std::size_t count) noexcept;
  bool notify() noexcept;
  bool take_back(std::size_t count) noexcept;

  void follow_link() noexcept;
  bool keep_spare(Chunk* chunk) noexcept;
  void fall_behind() noexcept;
  void let_chunk_fill() noexcept;
  void let_backlog_come(const Wait& wait) noexcept;
  void consider_streaming(std::size_t bytes_received) noexcept;
  void replace_signal(std::uintptr_t signal) noexcept;
  void drain() noexcept;

  bool alone() const noexcept;
  void leave() noexcept;
  void free_chunk(Chunk* chunk) noexcept;

  // Rarely written. The base classes come first in this line.
  const Layout& layout_;
  Dormitory lodgers_;
  Atomic<Chunk*> spares_[kModel ? 1 : 3];
  [[no_unique_address]] Ending sender_ending_;
  const std::uint8_t padding_;  // Between the start of the allocation and this object.
  Atomic<std::uint16_t> backlog_{0};
  Atomic<int> owners_{2};
  [[no_unique_address]] Ending receiver_ending_;
  const bool may_run_ahead_;
  Chunk first_;  // Its groups follow this object.

  // The sender's line. The receiver touches it only to change the signal or to consider streaming.
  alignas(kCacheLine) Cursor back_;
  Atomic<std::uintptr_t> signal_{kArbitrated};
  Flag receiver_gone_;
  Chunk* reserved_ = nullptr;
  Atomic<std::uint32_t> chunks_linked_{0};
  Occupant sender_watching_;
  bool spares_are_coming_ = false;

  // The receiver's line. The sender reads it only to consider running ahead.
  alignas(kCacheLine) Cursor front_;
  Flag sender_gone_;
  std::size_t run_bytes_ = 0;  // Received since it last slept or considered streaming.
  std::uint32_t chunks_seen_linked_ = 0;
  Atomic<std::uint16_t> chunks_followed_{0};
  Occupant occupant_;
  Occupant receiver_watching_;
  std::uint16_t armed_ = 0;  // A select may have several arms on one receiver.
  std::uint8_t chunks_before_letting_fill_ = 1;
  bool streaming_ = false;
  bool falling_behind_pays_ = false;
  bool may_stream_;
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_SPSC_CORE_H_
