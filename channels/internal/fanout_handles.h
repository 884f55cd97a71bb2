// The two ends of a Fanout, and their waits, without the type of the messages.

#ifndef PARLEY_CHANNELS_INTERNAL_FANOUT_HANDLES_H_
#define PARLEY_CHANNELS_INTERNAL_FANOUT_HANDLES_H_

#include <cstddef>
#include <cstdint>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/fanout.h"
#include "parley/channels/internal/selectable.h"

namespace parley::internal {

// In all of these, a null `wait` means not to wait at all.

class Subscriber {
 public:
  Subscriber() = default;

  // Connected to nothing if `core` is null.
  explicit Subscriber(Ref<Fanout> core) noexcept;

  Subscriber(Subscriber&& from) noexcept : state_(from.release()) {}
  Subscriber& operator=(Subscriber&& from) noexcept;
  ~Subscriber() { leave(Ending::Kind::kDestroyed, absl::OkStatus()); }

  // Null once the handle has ended.
  const Ref<Fanout>& core() const noexcept { return state_.core; }

  // As for a WaitSource.
  void occupy(const void* waiter) noexcept {
    lodgers_.evict(waiter);
    occupant_.occupy(waiter);
  }
  void vacate() noexcept { occupant_.vacate(); }
  bool lodge(Lodger& lodger) noexcept;

  void leave(Ending::Kind kind, const absl::Status& reason) noexcept;

  // Whether a receive would not wait, and whether it would then find a message. Both stay true.
  bool is_ready() const noexcept {
    return !core() || state_.next || core()->has_news(state_.cursor);
  }
  bool has_message() const noexcept {
    return core() && (state_.next || core()->has_message(state_.cursor));
  }

  // OK once it is ready.
  absl::Status await(const Wait* wait) { return is_ready() ? absl::OkStatus() : block(wait); }

  // For one that is ready: OK if take() is to follow, and else the end, or a gap. The message after
  // a gap is kept, or a subscriber that is always behind would get nothing but gaps.
  absl::Status look();

  // For one that has a message. It wakes senders, so the caller holds jobs back.
  PostRef take() noexcept;
  void put_back(PostRef post) noexcept;

  absl::Status status() const;
  absl::Status wait_sender_gone(const Wait& wait);
  std::size_t size() const noexcept;
  std::uint64_t missed() const noexcept { return state_.missed; }

 private:
  struct State {
    Ref<Fanout> core;
    Fanout::Cursor cursor;
    PostRef next;  // It has left the buffer, and has not been received.
    std::uint64_t missed = 0;
    std::uint64_t told = 0;  // How many of those.
  };

  State release() noexcept {
    occupant_.check_vacant();
    lodgers_.evict();
    return std::exchange(state_, {});
  }
  absl::Status block(const Wait* wait);

  State state_;
  Occupant occupant_;
  Dormitory lodgers_;
};

class Publisher {
 public:
  Publisher() = default;

  // The first sender of a new channel.
  Publisher(Fanout::Mode mode, std::size_t capacity, PostRef first = {})
      : core_(new Fanout(mode, capacity, std::move(first))) {}

  Publisher(const Publisher& from) noexcept : core_(from.core_) {
    if (core_) core_->add_sender();
  }
  Publisher(Publisher&& from) noexcept : core_(from.release()) {}
  Publisher& operator=(const Publisher& from) noexcept {
    if (this != &from) *this = Publisher(from);
    return *this;
  }
  Publisher& operator=(Publisher&& from) noexcept;
  ~Publisher() { leave(Ending::Kind::kDestroyed, absl::OkStatus()); }

  // Null once the handle has ended.
  const Ref<Fanout>& core() const noexcept { return core_; }

  // Relaxed: whoever may end the handle has seen the end of every call.
  void count_waits(int change) const noexcept {
    waits_.fetch_add(change, std::memory_order_relaxed);
  }
  Dormitory& lodgers() const noexcept { return lodgers_; }

  void leave(Ending::Kind kind, const absl::Status& reason) noexcept;

  // For a watch. `change` makes the next value from the latest, and says whether it counts.
  absl::Status update(absl::FunctionRef<bool(Post&, PostRef&)> change, const Wait* wait) const;

  absl::Status wait_receiver_gone(const Wait& wait) const;
  Fanout::Counts counts() const noexcept { return core_ ? core_->counts() : Fanout::Counts(); }
  std::size_t subscribers() const noexcept {
    return core_ ? core_->handles(Fanout::Party::kSubscribers) : 0;
  }

 private:
  Ref<Fanout> release() noexcept {
    if (waits_.load(std::memory_order_relaxed) != 0) die_of_ending_while_waiting();
    lodgers_.evict();
    return std::exchange(core_, {});
  }

  Ref<Fanout> core_;
  mutable Atomic<int> waits_{0};
  mutable Dormitory lodgers_;
};

// Waits until a subscriber is ready. It takes nothing, so giving up has nothing to undo.
class NewsWait : public Selectable {
 public:
  explicit NewsWait(Subscriber& handle) noexcept : handle_(&handle) {}
  NewsWait(NewsWait&& from) noexcept : handle_(from.handle_) {}

  bool prepare() final { return static_cast<bool>(handle_->core()); }
  bool ready() noexcept final { return handle_->is_ready(); }
  void arm(Waker& waker) noexcept final {
    handle_->core()->arm(Fanout::Event::kNews, place_, waker);
  }
  int disarm(Waker& /*waker*/) noexcept final {
    return handle_->core()->disarm(Fanout::Event::kNews, place_);
  }
  void occupy(const void* waiter) noexcept final { handle_->occupy(waiter); }
  void vacate() noexcept final { handle_->vacate(); }
  bool lodge(Lodger& lodger) noexcept final { return handle_->lodge(lodger); }
  Subject subject() const noexcept final { return {handle_}; }
  const char* what() const noexcept final;

 protected:
  ~NewsWait() = default;

  Subscriber& handle() const noexcept { return *handle_; }

 private:
  Subscriber* handle_;
  Fanout::Place place_;
};

// Waits for a ticket, if it needs one, and uses that in the same attempt.
class RoomWait : public Selectable {
 public:
  using Result = absl::Status;

  // All of a call.
  absl::Status complete(const Wait* wait);
  Result finish() {
    is_made_ = false;
    return std::move(status_);
  }

  bool attempt() final { return is_made_ = is_made_ || make(); }
  bool prepare() final { return static_cast<bool>(handle_->core()); }
  bool ready() noexcept final;
  void arm(Waker& waker) noexcept final;
  int disarm(Waker& waker) noexcept final;
  void occupy(const void* waiter) noexcept final;
  void vacate() noexcept final;
  bool lodge(Lodger& lodger) noexcept final;
  Subject subject() const noexcept final {
    return {.place = handle_->core().get(), .handle = &handle_->lodgers()};
  }
  bool hands_over() const noexcept final;
  bool must_wait_its_turn() const noexcept final;
  std::uint64_t times_taken() const noexcept final { return handle_->counts().tickets_issued; }
  void decline() noexcept final;
  const char* what() const noexcept final;

  Fanout::Place& place() noexcept { return place_; }

 protected:
  // It needs a ticket if the channel is in that mode.
  RoomWait(const Publisher& handle, Fanout::Mode ticketed) noexcept
      : handle_(&handle), ticketed_(ticketed) {}
  RoomWait(RoomWait&& from) noexcept : RoomWait(*from.handle_, from.ticketed_) {}
  ~RoomWait() {
    if (lender_) decline();
  }

 private:
  bool make();

  // The ticket, if there is one, is now theirs.
  virtual absl::Status use_room(Fanout& core) = 0;

  // There is no subscriber.
  virtual void refused() {}

  bool needs_ticket() const noexcept {
    return handle_->core() && handle_->core()->mode() == ticketed_;
  }

  const Publisher* handle_;
  Ref<Fanout> lender_;  // From arm() or lodge() on. Another arm of a select may end the handle.
  Fanout::Place place_;
  absl::Status status_;
  unsigned losses_ = 0;
  Fanout::Mode ticketed_;
  bool counted_as_fiber_ = false;
  bool is_made_ = false;  // A select may be abandoned before finish(), and attempt it again.
};

class PostWait : public RoomWait {
 protected:
  explicit PostWait(const Publisher& handle) noexcept : RoomWait(handle, Fanout::Mode::kWait) {}
  PostWait(PostWait&&) noexcept = default;
  ~PostWait() = default;

 private:
  virtual PostRef seal() = 0;

  absl::Status use_room(Fanout& core) final;
};

// kDataLoss, with a count that missed_messages() reads.
absl::Status gap_error(std::uint64_t missed);

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_FANOUT_HANDLES_H_
