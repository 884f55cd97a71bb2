// A Hub with its messages: the lock-free queue of segments.h, and a list of the few that a receiver
// took and could not use, which go out again first.

#ifndef PARLEY_CHANNELS_INTERNAL_MAILBOX_H_
#define PARLEY_CHANNELS_INTERNAL_MAILBOX_H_

#include <algorithm>
#include <concepts>
#include <cstddef>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/in_place.h"
#include "parley/channels/internal/hub_waiter.h"
#include "parley/channels/internal/letter.h"
#include "parley/queues/internal/segments.h"

namespace parley::internal {

// What a sender sees of a waiting receiver.
template <typename T>
class MailboxTaker : public HubWaiter {
 public:
  std::optional<typename Letters<T>::Letter> letter;

 protected:
  explicit MailboxTaker(const HubLink& handle) noexcept : HubWaiter(handle, Role::kReceiving) {}
  MailboxTaker(MailboxTaker&& from) noexcept : HubWaiter(std::move(from)) {}
  ~MailboxTaker() = default;
};

template <typename T>
class Mailbox final : public Hub {
  using Post = Letters<T>;

 public:
  using Letter = typename Post::Letter;

  using Hub::Hub;

  static Mailbox& of(Hub& hub) noexcept { return static_cast<Mailbox&>(hub); }

  // Not for a rendezvous. Returns false, and leaves the argument alone, if there is no room.
  template <typename U>
  PARLEY_ALWAYS_INLINE bool put(U&& message, bool has_ticket = false) {
    if (!has_ticket && flavour() == Flavour::kBounded && !admit()) return false;
    if (may_be_owing(Role::kReceiving)) [[unlikely]] {
      push_or_hand_over(std::forward<U>(message));
    } else {
      Ticket ticket = {this};
      push_and_announce(std::forward<U>(message), ticket);
    }
    return true;
  }

  // For whoever has room to give to a sender. Only an allocation may throw, and the room is then
  // still the caller's.
  template <typename U>
  void put_for_sender(U&& message) {
    push(std::forward<U>(message));
    announce();
  }

  // Whether either of the next two is all that a receive has to do while there are messages.
  bool is_plain() const noexcept { return !Post::kBoxed && !is_rendezvous() && !has_returned(); }

  // The oldest message, or else what `otherwise` returns. The mailbox may be gone afterwards.
  template <typename Otherwise>
  PARLEY_ALWAYS_INLINE absl::StatusOr<T> take_plainly_or(Otherwise otherwise) {
    if (HazardPointer hazard = make_hazard_pointer(); Slot<Letter>* slot = queue_.claim(hazard))
        [[likely]] {
      return open(*slot, hazard);
    }
    return otherwise();
  }

  // Calls `handler` with the oldest message. Returns false if there is none.
  template <typename Handler>
  PARLEY_ALWAYS_INLINE bool take_plainly(Handler handler) {
    HazardPointer hazard = make_hazard_pointer();
    Slot<Letter>* const slot = queue_.claim(hazard);
    if (slot == nullptr) return false;
    handler(open(*slot, hazard));
    return true;
  }

  PARLEY_ALWAYS_INLINE std::optional<Letter> take() {
    if (has_returned()) [[unlikely]] {
      if (typename Post::Boxed boxed = take_returned()) return Post::unbox(std::move(boxed));
    }
    if (is_rendezvous()) return std::nullopt;
    return pop();
  }

  // Without memory for that, the message is dropped.
  void give_back(std::optional<Letter>& letter) noexcept {
    Fate<T>::returned(Post::message(*letter));
    const bool kept = attempt([&] {
      typename Post::Boxed boxed = Post::box(*letter);
      returned_count_.fetch_add(1);
      add_returned(boxed.release());
    });
    if (!kept) Fate<T>::dropped(Post::message(*letter));
    letter.reset();
  }

  // This counts those that another receiver has out of the list for a moment.
  bool has_returned() const noexcept { return returned_count_.load() > 0; }

  // Either may need a first hazard pointer. Without memory for that, they send the caller to try.
  bool empty() const noexcept override {
    bool none = false;
    attempt([&] { none = !has_returned() && (is_rendezvous() || queue_.empty()); });
    return none;
  }
  std::size_t size() const noexcept override {
    std::uint64_t count = 0;
    attempt([&] {
      const std::uint64_t back = queue_.back_position();
      count = back - (std::min)(back, queue_.front_position()) + returned_count_.load();
    });
    return static_cast<std::size_t>(std::min<std::uint64_t>(count, capacity().value_or(SIZE_MAX)));
  }

 private:
  static constexpr std::size_t kSegmentBytes = 1024;

  PARLEY_ALWAYS_INLINE void release_if_bounded() noexcept {
    if (flavour() == Flavour::kBounded) release();
  }

  // Only for a letter that is not boxed, so nothing throws.
  PARLEY_ALWAYS_INLINE absl::StatusOr<T> open(Slot<Letter>& slot, HazardPointer& hazard) {
    struct Finish {
      PARLEY_ALWAYS_INLINE ~Finish() {
        slot.destroy();
        HazardPointer().swap(hazard);
        mailbox.release_if_bounded();
      }
      Mailbox& mailbox;
      Slot<Letter>& slot;
      HazardPointer& hazard;
    } const finish = {*this, slot, hazard};
    T& message = Post::message(slot.get());
    Fate<T>::received(message);
    return absl::StatusOr<T>(kInPlace, std::move(message));
  }

  // The caller's ticket, which is released unless a push uses it.
  struct Ticket {
    ~Ticket() {
      if (unused != nullptr) unused->release_if_bounded();
    }
    Mailbox* unused;
  };

  template <typename U>
  PARLEY_ALWAYS_INLINE void push(U&& message) {
    if constexpr (std::same_as<U, T> && !Post::kBoxed) {
      queue_.try_push(message);
    } else {
      Letter letter = Post::seal(std::forward<U>(message));
      queue_.try_push(letter);
    }
  }

  template <typename U>
  PARLEY_ALWAYS_INLINE void push_and_announce(U&& message, Ticket& ticket) {
    push(std::forward<U>(message));
    ticket.unused = nullptr;
    flavour() == Flavour::kDropOldest ? announce_and_trim() : announce();
  }

  // A receiver that is owed gets the oldest message, which may be this one.
  template <typename U>
  PARLEY_NOINLINE void push_or_hand_over(U&& message) {
    const HoldJobs hold;
    Ticket ticket = {this};
    bool handed = false;
    const auto transfer = [&](HubWaiter& receiver) {
      std::optional<Letter> earlier = take();
      handed = !earlier.has_value();
      static_cast<MailboxTaker<T>&>(receiver).letter.emplace(
          handed ? Post::seal(std::forward<U>(message)) : *std::move(earlier));
    };
    HubWaiter::hand_over(*this, Role::kReceiving,
                         [&](HubWaiter& receiver) { return receiver.try_complete(transfer); });
    if (!handed) push_and_announce(std::forward<U>(message), ticket);
  }

  PARLEY_ALWAYS_INLINE std::optional<Letter> pop() {
    std::optional<Letter> letter = queue_.try_pop();
    if (letter.has_value()) release_if_bounded();
    return letter;
  }

  std::uint64_t pops() const noexcept override {
    std::uint64_t count = 0;
    attempt([&] { count = queue_.front_position(); });
    return count;
  }

  PARLEY_NOINLINE void announce_and_trim() noexcept {
    std::uint64_t oldest_kept = 0;
    attempt([&] {
      const std::uint64_t back = queue_.back_position();
      if (back > queue_.front_position() + *capacity()) oldest_kept = back - *capacity();
    });
    if (oldest_kept == 0) return announce();
    const Ref<Hub> alive = pin();
    announce();
    attempt([&] {
      while (std::optional<Letter> letter = queue_.try_pop(oldest_kept)) {
        count_dropped();
        Fate<T>::dropped(Post::message(*letter));
      }
    });
  }

  void drop_all() noexcept override {
    attempt([&] {
      while (std::optional<Letter> letter = take()) Fate<T>::dropped(Post::message(*letter));
    });
  }

  void add_returned(Envelope<T>* first) noexcept {
    // Mostly there are no others, and a long list need not be walked.
    if (Envelope<T>* others = nullptr; !returned_.compare_exchange_strong(others, first)) {
      Envelope<T>* last = first;
      while (last->next != nullptr) last = last->next;
      do {
        last->next = others;
      } while (!returned_.compare_exchange_weak(others, first));
    }
    signal_all(Role::kReceiving);
  }

  // Taking the whole list avoids the ABA problem.
  typename Post::Boxed take_returned() noexcept {
    typename Post::Boxed first(returned_.exchange(nullptr));
    if (first == nullptr) return first;
    const HoldJobs hold;
    count_taken(Role::kReceiving);
    Envelope<T>* rest = first->next;
    first->next = nullptr;
    if (rest != nullptr) add_returned(rest);
    returned_count_.fetch_sub(1);
    return first;
  }

  Segments<Letter, kSegmentBytes> queue_;
  Atomic<Envelope<T>*> returned_{nullptr};
  Atomic<std::size_t> returned_count_{0};
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_MAILBOX_H_
