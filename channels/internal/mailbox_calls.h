// A send and a receive on a Mailbox, as Selectables.

#ifndef PARLEY_CHANNELS_INTERNAL_MAILBOX_CALLS_H_
#define PARLEY_CHANNELS_INTERNAL_MAILBOX_CALLS_H_

#include <concepts>
#include <memory>
#include <optional>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/channels/internal/hub_waiter.h"
#include "parley/channels/internal/mailbox.h"

namespace parley::internal {

// For a letter that was taken and not opened.
template <typename T>
void return_letter(const HubLink& handle,
                   std::optional<typename Letters<T>::Letter>& letter) noexcept {
  if (handle.hub() != nullptr) return Mailbox<T>::of(*handle.hub()).give_back(letter);
  Fate<T>::dropped(Letters<T>::message(*letter));
  letter.reset();
}

// Calls `use` with the message, and a flag to set once it has moved from it. If it throws before
// that, the letter goes back.
template <typename T, typename Use>
PARLEY_ALWAYS_INLINE inline decltype(auto) open_letter(
    const HubLink& handle, std::optional<typename Letters<T>::Letter>& letter, Use use) {
  bool used = false;
  const absl::Cleanup finish = [&] { used ? letter.reset() : return_letter<T>(handle, letter); };
  T& message = Letters<T>::message(*letter);
  Fate<T>::received(message);
  return use(message, used);
}

template <typename T>
PARLEY_ALWAYS_INLINE inline absl::StatusOr<T> open_letter(
    const HubLink& handle, std::optional<typename Letters<T>::Letter>& letter) {
  // Without the return type clang would move the result, which ends the program if that throws.
  return open_letter<T>(handle, letter, [](T& message, bool& used) -> absl::StatusOr<T> {
    absl::StatusOr<T> result(kInPlace, std::move(message));
    used = true;
    return result;
  });
}

// What a receiver sees of a waiting sender.
template <typename T>
class MailboxOffer : public HubWaiter {
 public:
  virtual typename Letters<T>::Letter seal() = 0;

 protected:
  explicit MailboxOffer(const HubLink& handle) noexcept : HubWaiter(handle, Role::kSending) {}
  MailboxOffer(MailboxOffer&&) noexcept = default;
  ~MailboxOffer() = default;
};

// After a successful attempt it does not need its handle, which a sender that it woke may destroy.
template <typename T>
class MailboxReceive final : public MailboxTaker<T> {
 public:
  using Result = absl::StatusOr<T>;
  using Letter = typename Letters<T>::Letter;
  using MailboxTaker<T>::letter;

  // See Planned.
  struct Plan {
    bool is_plain(bool may_wait) const noexcept {
      Hub* const hub = handle->hub();
      return hub != nullptr && Mailbox<T>::of(*hub).is_plain() &&
             !(may_wait && hub->must_wait_its_turn(Role::kReceiving));
    }
    template <typename Handler>
    PARLEY_ALWAYS_INLINE bool try_plainly(Handler handler) const {
      return Mailbox<T>::of(*handle->hub()).take_plainly(handler);
    }
    bool can_only_wait() const noexcept { return !handle->hub()->gone(Role::kSending); }

    const HubLink* handle;
  };

  Plan plan() const noexcept { return {&this->handle()}; }

  explicit MailboxReceive(Plan plan) noexcept : MailboxReceive(*plan.handle) {}
  explicit MailboxReceive(const HubLink& handle) noexcept : MailboxTaker<T>(handle) {}
  MailboxReceive(MailboxReceive&& from) noexcept : MailboxTaker<T>(std::move(from)) {}

  // A message that was handed over and never asked for goes back to the channel.
  ~MailboxReceive() { give_back(); }
  void give_back() noexcept final {
    if (!letter.has_value()) return;
    this->reset();
    return_letter<T>(this->handle(), letter);
  }

  bool attempt() override {
    Hub* hub = this->begin_attempt();
    if (letter.has_value()) return true;
    if (hub == nullptr) {
      status_ = HubHandle<Role::kReceiving>::ended();
      return true;
    }
    // Read first, so that every message is in the queue by the time that is found empty.
    const bool last_chance = hub->gone(Role::kSending);
    if (std::optional<Letter> taken = Mailbox<T>::of(*hub).take()) {
      letter.emplace(*std::move(taken));
      return true;
    }
    if (last_chance && !Mailbox<T>::of(*hub).has_returned()) {
      status_ = hub->ending(Role::kSending).status();
      return true;
    }
    return hub->is_rendezvous() && this->meet([&](HubWaiter& sender) {
      letter.emplace(static_cast<MailboxOffer<T>&>(sender).seal());
    });
  }

  // After a successful attempt: OK if `letter` is there to be opened.
  absl::Status outcome() {
    this->reset();
    return letter.has_value() ? absl::OkStatus() : std::move(status_);
  }

  Result finish() {
    if (absl::Status status = outcome(); !status.ok()) return status;
    return open_letter<T>(this->handle(), letter);
  }

 private:
  absl::Status status_;
};

template <typename T, typename U>
class MailboxSend final : public MailboxOffer<T> {
 public:
  using Result = absl::Status;

  // See Planned.
  struct Plan {
    bool is_plain(bool may_wait) const noexcept {
      Hub* const hub = handle->hub();
      return hub != nullptr && !hub->is_rendezvous() && !hub->gone(Role::kReceiving) &&
             !(may_wait && hub->must_wait_its_turn(Role::kSending));
    }
    template <typename Handler>
    PARLEY_ALWAYS_INLINE bool try_plainly(Handler handler) const {
      if (!Mailbox<T>::of(*handle->hub()).put(std::forward<U>(*message))) return false;
      handler(absl::OkStatus());
      return true;
    }
    static bool can_only_wait() noexcept { return true; }

    const HubLink* handle;
    std::remove_reference_t<U>* message;
  };

  Plan plan() const noexcept { return {&this->handle(), message_}; }

  explicit MailboxSend(Plan plan) noexcept
      : MailboxOffer<T>(*plan.handle), message_(plan.message) {}
  MailboxSend(const HubLink& handle, U&& message) noexcept
      : MailboxOffer<T>(handle), message_(std::addressof(message)) {}

  // A select may be abandoned before finish(), and its arm attempted again.
  bool attempt() override {
    Hub* hub = this->begin_attempt();
    if (!this->completed() && make(hub)) this->set_completed();
    return this->completed();
  }

  Result finish() {
    this->reset();
    return std::exchange(status_, absl::OkStatus());
  }

 private:
  PARLEY_ALWAYS_INLINE bool make(Hub* hub) {
    const bool has_ticket = this->take_ticket();
    if (hub == nullptr) {
      status_ = HubHandle<Role::kSending>::ended();
    } else if (hub->gone(Role::kReceiving)) {
      status_ = hub->ending(Role::kReceiving).status();
      drop_argument<T>(std::forward<U>(*message_));
    } else if (!hub->is_rendezvous()) {
      return Mailbox<T>::of(*hub).put(std::forward<U>(*message_), has_ticket);
    } else {
      return this->meet([&](HubWaiter& receiver) {
        static_cast<MailboxTaker<T>&>(receiver).letter.emplace(seal());
      });
    }
    return true;
  }

  // The send is made for its sender, which then needs no further turn, and the room is not idle
  // while that wakes up. It takes a copy or move that cannot throw, and that can be undone.
  bool give_room() noexcept override {
    if constexpr (!Letters<T>::kBoxed && std::is_nothrow_constructible_v<T, U> &&
                  std::same_as<std::remove_cvref_t<U>, T>) {
      Mailbox<T>& mailbox = Mailbox<T>::of(*this->handle().hub());
      const auto put = [&](HubWaiter& /*self*/) {
        mailbox.put_for_sender(std::forward<U>(*message_));
      };
      bool was_wanted = false;
      const auto send = [&] { was_wanted = this->try_complete(put); };
      if (!mailbox.gone(Role::kReceiving) && internal::attempt(send)) return was_wanted;
    }
    return HubWaiter::give_room();
  }

  typename Letters<T>::Letter seal() override {
    return Letters<T>::seal(std::forward<U>(*message_));
  }

  std::remove_reference_t<U>* message_;
  absl::Status status_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_MAILBOX_CALLS_H_
