// The typed half of a session's calls. Each has an inlined path for a step that is fixed in the
// protocol, and a general one that goes through SessionCore.

#ifndef PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
#define PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/protocols/internal/session_core.h"

namespace parley::internal {

template <typename T, typename U>
[[gnu::always_inline]] inline bool put(Wire& wire, const WordLanes& words, bool may_use_words,
                                       U&& message) {
  if constexpr (FitsWord<T>) {
    if (may_use_words) [[likely]] {
      return words.put<T>(message);
    }
  }
  return wire.put_parcel<T>(std::forward<U>(message));
}

// `rejected` means that the step is the right one, and its one condition is known to fail.
template <typename T, typename U>
[[gnu::noinline]] absl::Status send_slowly(SessionCore& core, U&& message, bool ahead,
                                           bool rejected, const Wait* wait, Caller caller) {
  const Act act = {&typeid(T), std::addressof(message)};
  const Face& face = core.position().face();
  absl::Status status = rejected ? core.reject(face, face.node->conditions.front(), act, caller)
                                 : core.plan_send(act, ahead, wait, caller);
  if (status.ok()) {
    return core.commit_send(put<T>(core.wire(), core.wire().word_lanes(), core.may_use_words(),
                                   std::forward<U>(message)),
                            caller);
  }
  if (absl::IsCancelled(status)) drop_argument<T>(std::forward<U>(message));
  return status;
}

[[gnu::noinline]] inline absl::Status undelivered(SessionCore& core, const Face* to,
                                                  Caller caller) {
  absl::Status status = core.note_peer_gone(caller);
  core.position().take(to);
  return status;
}

[[gnu::always_inline]] inline absl::Status sent(SessionCore& core, const Face* to, bool delivered,
                                                Caller caller) {
  if (!delivered) [[unlikely]] {
    return undelivered(core, to, caller);
  }
  core.position().take(to);
  return absl::OkStatus();
}

template <typename T, typename U>
[[gnu::always_inline]] inline absl::Status send_exactly(SessionCore& core, const WordLanes& words,
                                                        U&& message, bool ahead, const Wait* wait,
                                                        Caller caller) {
  const Face& face = core.position().face();
  const bool fixed = core.fast() && face.sent_type == &typeid(T);
  if (fixed && (face.condition == nullptr || (*face.condition)(std::addressof(message))))
      [[likely]] {
    const bool delivered =
        put<T>(core.wire(), words, !core.position().computed(), std::forward<U>(message));
    return sent(core, face.next, delivered, caller);
  }
  return send_slowly<T>(core, std::forward<U>(message), ahead, /*rejected=*/fixed, wait, caller);
}

template <typename U>
[[gnu::always_inline]] inline absl::Status send(SessionCore* core, const WordLanes& words,
                                                U&& message, bool ahead, const Wait* wait,
                                                Caller caller) {
  using T = std::decay_t<U>;
  explain_message<T>();
  static_assert(std::constructible_from<T, U>,
                "parley: send() copies an lvalue, and this type cannot be copied. Use std::move.");
  if (core == nullptr) return ended_handle_error("session");
  if constexpr (std::same_as<T, std::remove_cvref_t<U>>) {
    return send_exactly<T>(*core, words, std::forward<U>(message), ahead, wait, caller);
  } else {
    // An array or a function.
    if constexpr (std::convertible_to<T, std::string>) {
      if (core->expects(&typeid(std::string), ahead)) {
        return send_exactly<std::string>(*core, words, std::string(message), ahead, wait, caller);
      }
    }
    return send_exactly<T>(*core, words, static_cast<T>(message), ahead, wait, caller);
  }
}

// A function of its own, so that the result is built in place however large it is.
template <typename T, typename Commit>
[[gnu::always_inline]] inline absl::StatusOr<T> unpack(Wire& wire, Commit commit) {
  T& message = wire.parcel().get<T>();
  Fate<T>::received(message);
  absl::StatusOr<T> result(absl::in_place, std::move(message));
  commit();
  wire.skip_parcel();
  return result;
}

// The step is fixed, and its message is at the front of its lane.
template <typename T>
[[gnu::always_inline]] inline absl::StatusOr<T> take_fixed(SessionCore& core,
                                                           const WordLanes& words, bool word) {
  Position& position = core.position();
  if constexpr (FitsWord<T>) {
    if (word) [[likely]] {
      const T message = words.peek<T>();
      words.skip();
      position.take(position.face().next);
      return absl::StatusOr<T>(absl::in_place, message);
    }
  }
  return unpack<T>(core.wire(), [&] { position.take(position.face().next); });
}

template <typename T>
[[gnu::always_inline]] inline bool at_fixed_receive(SessionCore* core) {
  return core != nullptr && core->fast() && core->position().face().received_type == &typeid(T);
}

template <typename T>
[[gnu::noinline]] absl::StatusOr<T> receive_slowly(SessionCore* core, const Wait* wait,
                                                   Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (at_fixed_receive<T>(core)) {
    const bool word = FitsWord<T> && !core->position().computed();
    absl::Status status = core->await_lane(word, typeid(T), wait, caller);
    if (!status.ok()) return status;
    return take_fixed<T>(*core, core->wire().word_lanes(), word);
  }
  absl::Status status = core->await(&typeid(T), FitsWord<T>, wait, caller);
  if (!status.ok()) return status;
  Wire& wire = core->wire();
  if constexpr (FitsWord<T>) {
    if (core->may_use_words()) {
      const T message = wire.word_lanes().peek<T>();
      status = core->plan_receive({&typeid(T), std::addressof(message)}, caller);
      if (!status.ok()) return status;
      wire.word_lanes().skip();
      core->commit_receive(caller);
      return absl::StatusOr<T>(absl::in_place, message);
    }
  }
  status = core->plan_receive({&typeid(T), std::addressof(wire.parcel().get<T>())}, caller);
  if (!status.ok()) return status;
  return unpack<T>(wire, [&] { core->commit_receive(caller); });
}

template <typename T>
[[gnu::always_inline]] inline absl::StatusOr<T> receive(SessionCore* core, const WordLanes& words,
                                                        const Wait* wait, Caller caller) {
  if (at_fixed_receive<T>(core)) [[likely]] {
    Wire& wire = core->wire();
    if constexpr (FitsWord<T>) {
      // The word lane is empty once the position is computed.
      if (words.in->has_message()) [[likely]] {
        return take_fixed<T>(*core, words, /*word=*/true);
      }
    } else if (wire.parcels().has_message() && &wire.parcel().type() == &typeid(T)) {
      return take_fixed<T>(*core, words, /*word=*/false);
    }
  }
  return receive_slowly<T>(core, wait, caller);
}

[[gnu::always_inline]] inline bool at_fixed_choice(SessionCore& core, bool sends) {
  const Face& face = core.position().face();
  return core.fast() && face.kind == Kind::kChoice && face.sends == sends &&
         !core.position().computed();
}

[[gnu::always_inline]] inline absl::Status choose(SessionCore* core, const WordLanes& words,
                                                  std::string_view label, bool ahead,
                                                  const Wait* wait, Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (at_fixed_choice(*core, /*sends=*/true)) [[likely]] {
    if (const auto index = core->position().find_branch(label)) [[likely]] {
      return sent(*core, core->position().branch(*index), words.put(*index), caller);
    }
  }
  return core->choose(label, ahead, wait, caller);
}

[[gnu::always_inline]] inline absl::StatusOr<std::string> take_label(SessionCore& core,
                                                                     const WordLanes& words) {
  Position& position = core.position();
  const auto index = words.peek<std::size_t>();
  const Turnoff& turnoff = position.face().turnoffs[index];
  // A copy of a fixed length is two moves, where one of the label's length is a call.
  absl::StatusOr<std::string> label(absl::in_place, turnoff.text, Turnoff::kShort);
  if (turnoff.size <= Turnoff::kShort) [[likely]] {
    label->erase(turnoff.size);
  } else {
    *label = position.face().branches[index].label;
  }
  words.skip();
  position.take(turnoff.next);
  return label;
}

[[gnu::always_inline]] inline absl::StatusOr<std::string> offer(SessionCore* core,
                                                                const WordLanes& words,
                                                                const Wait* wait, Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (at_fixed_choice(*core, /*sends=*/false)) [[likely]] {
    if (!words.in->has_message()) [[unlikely]] {
      absl::Status status = core->await_lane(/*word=*/true, typeid(std::size_t), wait, caller);
      if (!status.ok()) return status;
    }
    return take_label(*core, words);
  }
  return core->offer(wait, caller);
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
