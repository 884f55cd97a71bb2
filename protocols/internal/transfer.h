// The typed half of a session's calls. Each has three paths, of which the first two are shortcuts
// that give way to the next whenever they are in doubt:
//
//   in line    a fixed step of a plain session
//   directly   any step of a direct session: also continuations, stamps, a bound and a history
//   slowly     everything, as SessionCore decides
//
// Waking the peer may run a coroutine that destroys the session, so nothing touches it after that.

#ifndef PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
#define PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/in_place.h"
#include "parley/protocols/internal/session_core.h"

namespace parley::internal {

template <typename T>
PARLEY_ALWAYS_INLINE inline Act act_of(const T& message) noexcept {
  return {.manifest = &kManifest<T>, .value = std::addressof(message)};
}

template <typename T>
PARLEY_ALWAYS_INLINE inline bool is_continued_message(const Face& face, bool sends) noexcept {
  return face.kind == Kind::kMessage && face.sends == sends && face.next == nullptr &&
         face.node->type == &typeid(T) && !std::same_as<T, Session>;
}

// Whether a plain session is at a step that `is_it`, once it has gone round its loop.
template <typename IsIt>
PARLEY_ALWAYS_INLINE inline bool is_plainly_at(SessionCore& core, IsIt is_it) noexcept {
  if (!core.plain()) return false;
  while (!is_it(core.position().face())) [[unlikely]] {
    if (!core.position().rewind()) return false;
  }
  return true;
}

// The step that a direct session is at. For any other, a face that no call fits.
PARLEY_ALWAYS_INLINE inline const Face& direct_step(SessionCore& core) {
  if (!core.direct()) return kEndFace;
  Position& position = core.position();
  while (!position.face().is_step()) [[unlikely]] {
    if (position.rewind()) continue;
    core.settle_directly();
    break;
  }
  return position.face();
}

PARLEY_ALWAYS_INLINE inline absl::Status sent(SessionCore& core, bool delivered, Caller caller) {
  if (!delivered) [[unlikely]] {
    return core.note_peer_gone(caller);
  }
  return absl::OkStatus();
}

// What a direct session does for each message or label that it sends, besides taking the step.
class Outgoing {
 public:
  PARLEY_ALWAYS_INLINE explicit Outgoing(SessionCore& core) noexcept
      : credit_(core.wire().credit_out()), history_(core.history()) {}

  PARLEY_ALWAYS_INLINE bool has_room() const noexcept {
    return credit_ == nullptr || credit_->has_room();
  }
  PARLEY_ALWAYS_INLINE void draft(const Act& act, Caller caller, std::size_t offset = 0) const {
    if (history_ != nullptr) history_->draft(act, /*sent=*/true, caller, offset);
  }
  PARLEY_ALWAYS_INLINE void commit() const noexcept {
    if (credit_ != nullptr) credit_->spend();
    if (history_ != nullptr) history_->commit();
  }

 private:
  Credit* credit_;
  History* history_;
};

// Sending.

template <typename T, typename U>
PARLEY_NOINLINE absl::Status send_slowly(SessionCore& core, U&& message, bool ahead,
                                         const Wait* wait, Caller caller) {
  const HoldJobs hold;
  Plan plan;
  const Act act = act_of<T>(message);
  absl::Status status = core.plan_send(act, ahead, plan, wait, caller);
  if (status.ok() && core.is_remote()) {
    status = core.send_remotely({&act, 1}, plan, nullptr, caller);
  } else if (status.ok()) {
    const auto commit = [&] { core.commit_send(plan, 1, caller); };
    return sent(core, core.wire().put<T>(std::forward<U>(message), commit), caller);
  }
  if (absl::IsCancelled(status)) drop_argument<T>(std::forward<U>(message));
  return status;
}

// `take` moves the position on.
template <typename T, typename U, typename Take>
PARLEY_ALWAYS_INLINE inline absl::Status put_directly(SessionCore& core, U&& message, Caller caller,
                                                      Take take) {
  const Outgoing outgoing(core);
  outgoing.draft(act_of<T>(message), caller);
  const auto commit = [&]() PARLEY_INLINE_LAMBDA {
    take();
    outgoing.commit();
  };
  return sent(core, core.wire().put<T>(std::forward<U>(message), commit), caller);
}

template <typename T, typename U>
PARLEY_NOINLINE absl::Status send_directly(SessionCore& core, U&& message, bool ahead,
                                           const Wait* wait, Caller caller) {
  Position& position = core.position();
  const Face& face = direct_step(core);
  const void* value = std::addressof(message);
  const bool fixed = face.sent_type == &typeid(T);
  if ((fixed || is_continued_message<T>(face, /*sends=*/true)) && Outgoing(core).has_room() &&
      position.satisfies(face, value) && (fixed || core.prepare_directly(value))) [[likely]] {
    Variables::Slot* staged = fixed ? position.stage_value<T>(face, message) : nullptr;
    return put_directly<T>(core, std::forward<U>(message), caller, [&] {
      Variables::commit(staged);
      fixed ? position.speak(face, face.next) : core.commit_directly();
    });
  }
  return send_slowly<T>(core, std::forward<U>(message), ahead, wait, caller);
}

template <typename T, typename U>
PARLEY_ALWAYS_INLINE inline absl::Status send_exactly(SessionCore& core, const MainLanes& main,
                                                      U&& message, bool ahead, const Wait* wait,
                                                      Caller caller) {
  Position& position = core.position();
  SpscCore* lane = FitsWord<T> ? main.out : core.wire().latest_out<T>();
  if (is_plainly_at(core, [](const Face& face) { return face.sent_type == &typeid(T); }) &&
      (FitsWord<T> || lane != nullptr)) [[likely]] {
    const Face& face = position.face();
    if (position.satisfies(face, std::addressof(message))) [[likely]] {
      const auto commit = [&, staged = position.stage_value<T>(face, message)] {
        Variables::commit(staged);
        position.speak(face, face.next);
      };
      if constexpr (FitsWord<T>) {
        return sent(core, SpscSlots<Word>::push(*lane, to_word<T>(message), commit), caller);
      } else {
        return sent(core, SpscSlots<T>::push(*lane, std::forward<U>(message), commit), caller);
      }
    }
  }
  return send_directly<T>(core, std::forward<U>(message), ahead, wait, caller);
}

// Calls `use` with the message as the step wants it. An array or a function decays, except that a
// string literal becomes a std::string if `wants_string`.
template <typename U, typename WantsString, typename Use>
PARLEY_ALWAYS_INLINE inline auto as_message(U&& message, WantsString wants_string, Use use) {
  using T = std::decay_t<U>;
  explain_message<T>();
  static_assert(std::constructible_from<T, U>,
                "parley: send() copies an lvalue, and this type cannot be copied. Use std::move.");
  if constexpr (!Sendable<T> || !std::constructible_from<T, U>) {
    return absl::OkStatus();  // No more errors.
  } else if constexpr (std::same_as<T, std::remove_cvref_t<U>>) {
    return use(std::forward<U>(message));
  } else {
    if constexpr (std::convertible_to<T, std::string>) {
      if (wants_string()) return use(std::string(message));
    }
    return use(static_cast<T>(message));
  }
}

template <typename U>
PARLEY_ALWAYS_INLINE inline absl::Status send(SessionCore* core, const MainLanes& main, U&& message,
                                              bool ahead, const Wait* wait, Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  return as_message(
      std::forward<U>(message), [&] { return core->expects(typeid(std::string), ahead); },
      [&]<typename V>(V&& value) PARLEY_INLINE_LAMBDA {
        return send_exactly<std::decay_t<V>>(*core, main, std::forward<V>(value), ahead, wait,
                                             caller);
      });
}

// Choosing.

// The branch that a direct session may take now without a doubt, or null.
PARLEY_ALWAYS_INLINE inline const Turnoff* open_branch(Position& position, const Face& face,
                                                       Word key) {
  const Turnoff* branch = face.sends ? face.find_branch(key) : nullptr;
  if (branch == nullptr || !branch->guard) return branch;
  return (*branch->guard)(nullptr, position.variables()) != 0 ? branch : nullptr;
}

absl::Status choose_directly(SessionCore& core, std::string_view label, bool ahead,
                             const Wait* wait, Caller caller);

PARLEY_ALWAYS_INLINE inline absl::Status choose(SessionCore* core, const MainLanes& main,
                                                std::string_view label, bool ahead,
                                                const Wait* wait, Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (core->plain()) [[likely]] {
    Position& position = core->position();
    const Face& face = position.face();
    const Word key = label_key(label);
    if (const Turnoff* branch = open_branch(position, face, key)) [[likely]] {
      const auto commit = [&, next = branch->next[1]] { position.speak(face, next); };
      return sent(*core, SpscSlots<Word>::push(*main.out, key, commit), caller);
    }
  }
  return choose_directly(*core, label, ahead, wait, caller);
}

template <typename U>
PARLEY_NOINLINE absl::Status choose_with_slowly(SessionCore& core, std::string_view label,
                                                U&& payload, const Wait* wait, Caller caller) {
  const HoldJobs hold;
  SessionCore::Tentative choice(core);
  absl::Status status = choice.plan_choice(label, wait, caller);
  const auto send_payload = [&]<typename V>(V&& value) {
    using T = std::decay_t<V>;
    Plan plan;
    if (status.ok()) {
      status = choice.plan_payload(act_of<T>(value), plan, caller);
      if (absl::IsCancelled(status)) {
        choice.undo();
        core.choose(label, /*ahead=*/false, wait, caller).IgnoreError();
      }
    }
    // The payload goes nowhere, so there is nothing left to keep together.
    if (absl::IsCancelled(status)) {
      return send_slowly<T>(core, std::forward<V>(value), /*ahead=*/false, wait, caller);
    }
    if (!status.ok()) return status;
    if (core.is_remote()) {
      const Act acts[] = {{.label = label}, act_of<T>(value)};
      return core.send_remotely(acts, plan, &choice, caller);
    }
    const auto commit = [&] {
      choice.keep();
      core.commit_send(plan, 2, caller);
    };
    return sent(core, core.wire().put<T>(Label{label_key(label)}, std::forward<V>(value), commit),
                caller);
  };
  const auto wants_string = [&] { return core.expects(typeid(std::string), /*ahead=*/false); };
  return as_message(std::forward<U>(payload), wants_string, send_payload);
}

template <typename U>
absl::Status choose_with(SessionCore* core, std::string_view label, U&& payload, const Wait* wait,
                         Caller caller) {
  using T = std::decay_t<U>;
  if (core == nullptr) return ended_handle_error("session");
  if constexpr (std::same_as<T, std::remove_cvref_t<U>> && std::constructible_from<T, U>) {
    Position& position = core->position();
    const Turnoff* branch = open_branch(position, direct_step(*core), label_key(label));
    const Face& face = branch != nullptr ? *branch->next[1] : kEndFace;
    const Outgoing outgoing(*core);
    if (face.sent_type == &typeid(T) && outgoing.has_room() &&
        position.satisfies(face, std::addressof(payload))) {
      Variables::Slot* staged = position.stage_value<T>(face, payload);
      outgoing.draft({.label = label}, caller);
      outgoing.draft(act_of<T>(payload), caller, 1);
      const auto commit = [&] {
        Variables::commit(staged);
        position.speak(face, face.next);
        outgoing.commit();
        outgoing.commit();
      };
      const HoldJobs hold;
      return sent(*core, core->wire().put<T>(Label{branch->key}, std::forward<U>(payload), commit),
                  caller);
    }
  }
  return choose_with_slowly(*core, label, std::forward<U>(payload), wait, caller);
}

// Receiving.

// A function of its own, so that the result is built in place however large it is.
template <typename T, typename Commit>
PARLEY_ALWAYS_INLINE inline absl::StatusOr<T> unpack(T& message, Commit commit) {
  Fate<T>::received(message);
  absl::Cleanup if_it_throws = [&] { Fate<T>::returned(message); };
  absl::StatusOr<T> result(kInPlace, std::move(message));
  std::move(if_it_throws).Cancel();
  commit();
  return result;
}

// OK once the wire holds a T.
template <typename T>
PARLEY_NOINLINE absl::Status await_a(SessionCore& core, const Wait* wait, Caller caller) {
  absl::Status status = core.await_message(core.wire().inbox<T>(), wait, caller);
  return !status.ok() || core.wire().holds<T>() ? status : core.disagree(caller);
}

template <typename T>
PARLEY_ALWAYS_INLINE inline bool has_a(Wire& wire) {
  return wire.inbox<T>().has_message() && wire.holds<T>();
}

template <typename T>
absl::StatusOr<T> receive_remotely(SessionCore& core, const Wait* wait, Caller caller) {
  const absl::StatusOr<std::string_view> bytes = core.await_arrival(&kManifest<T>, wait, caller);
  if constexpr (HasCodec<T>) {
    if (bytes.ok()) {
      std::optional<T> message = Codec<T>::decode(*bytes);
      if (!message) return core.reject_bytes(bytes->size(), caller);
      const Act act = act_of<T>(*message);
      Plan plan;
      if (absl::Status status = core.plan_receive(act, plan, caller); !status.ok()) return status;
      return unpack<T>(*message, [&] { core.commit_arrival(act, plan, caller); });
    }
  }
  return bytes.status();
}

template <typename T>
PARLEY_NOINLINE absl::StatusOr<T> receive_slowly(SessionCore& core, const Wait* wait,
                                                 Caller caller) {
  absl::Status status = core.admit_receive(&kManifest<T>, wait, caller);
  if (status.ok() && core.is_remote()) return receive_remotely<T>(core, wait, caller);
  Wire& wire = core.wire();
  if (status.ok() && !has_a<T>(wire)) status = await_a<T>(core, wait, caller);
  if (!status.ok()) return status;
  decltype(auto) message = wire.front<T>();
  const Act act = act_of<T>(message);
  Plan plan;
  if (status = core.plan_receive(act, plan, caller); !status.ok()) return status;
  return unpack<T>(message, [&] {
    core.commit_receive(act, plan, caller);
    wire.skip<T>();
    core.make_room();
  });
}

template <typename T>
PARLEY_NOINLINE absl::StatusOr<T> receive_directly(SessionCore* core, const Wait* wait,
                                                   Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  Position& position = core->position();
  const Face& face = direct_step(*core);
  const bool fixed = face.received_type == &typeid(T);
  if (!fixed && !is_continued_message<T>(face, /*sends=*/false)) [[unlikely]] {
    return receive_slowly<T>(*core, wait, caller);
  }
  Wire& wire = core->wire();
  if (!has_a<T>(wire)) [[unlikely]] {
    if (absl::Status status = await_a<T>(*core, wait, caller); !status.ok()) return status;
  }
  decltype(auto) message = wire.front<T>();
  const void* value = std::addressof(message);
  if (!fixed && !core->prepare_directly(value)) return receive_slowly<T>(*core, wait, caller);
  Variables::Slot* staged = fixed ? position.stage_value<T>(face, message) : nullptr;
  History* history = core->history();
  if (history != nullptr) history->draft(act_of<T>(message), /*sent=*/false, caller);
  return unpack<T>(message, [&]() PARLEY_INLINE_LAMBDA {
    Variables::commit(staged);
    fixed ? position.take(face.next) : core->commit_directly();
    if (history != nullptr) history->commit();
    wire.skip<T>();
    core->make_room();
  });
}

template <typename T>
PARLEY_ALWAYS_INLINE inline absl::StatusOr<T> receive(SessionCore* core, const MainLanes& main,
                                                      const Wait* wait, Caller caller) {
  const auto is_it = [](const Face& face) { return face.received_type == &typeid(T); };
  if (core != nullptr && is_plainly_at(*core, is_it)) [[likely]] {
    Position& position = core->position();
    const Face& face = position.face();
    if constexpr (FitsWord<T>) {
      if (SpscCore& lane = *main.in; lane.has_message()) [[likely]] {
        const T message = from_word<T>(SpscSlots<Word>::peek(lane));
        Variables::commit(position.stage_value<T>(face, message));
        SpscSlots<Word>::discard(lane);
        position.take(face.next);
        return absl::StatusOr<T>(kInPlace, message);
      }
    } else if (SpscCore* lane = core->wire().latest_in<T>(); lane && lane->has_message()) {
      T& message = SpscSlots<T>::peek(*lane);
      return unpack<T>(message, [&, staged = position.stage_value<T>(face, message)] {
        Variables::commit(staged);
        position.take(face.next);
        SpscSlots<T>::discard(*lane);
      });
    }
  }
  return receive_directly<T>(core, wait, caller);
}

// Offering.

PARLEY_ALWAYS_INLINE inline absl::StatusOr<std::string> label_of(const Turnoff& branch) {
  // A copy of a fixed length is two moves, where one of the label's length is a call.
  absl::StatusOr<std::string> label(kInPlace, branch.text, Turnoff::kShort);
  if (branch.size <= Turnoff::kShort) [[likely]] {
    label->erase(branch.size);
  } else {
    label->assign(std::string_view(branch.label));
  }
  return label;
}

absl::StatusOr<std::string> offer_directly(SessionCore* core, const Wait* wait, Caller caller);

PARLEY_ALWAYS_INLINE inline absl::StatusOr<std::string> take_label(Position& position,
                                                                   SpscCore& lane,
                                                                   const Turnoff& branch) {
  absl::StatusOr<std::string> label = label_of(branch);
  SpscSlots<Word>::discard(lane);
  position.take(branch.next[0]);
  return label;
}

PARLEY_ALWAYS_INLINE inline absl::StatusOr<std::string> offer(SessionCore* core,
                                                              const MainLanes& main,
                                                              const Wait* wait, Caller caller) {
  if (core != nullptr && core->plain() && main.in->has_message()) [[likely]] {
    const Face& face = core->position().face();
    const Turnoff* branch =
        face.sends ? nullptr : face.find_branch(SpscSlots<Word>::peek(*main.in));
    if (branch != nullptr) [[likely]] {
      return take_label(core->position(), *main.in, *branch);
    }
  }
  return offer_directly(core, wait, caller);
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
