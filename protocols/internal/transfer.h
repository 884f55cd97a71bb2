// The typed half of a session's calls. Each has an inlined path for a step that is fixed in the
// protocol, and a general one that goes through SessionCore.

#ifndef PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
#define PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_

#include <cstddef>
#include <memory>
#include <string_view>
#include <typeinfo>
#include <utility>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/protocols/internal/session_core.h"

namespace parley::internal {

template <typename T, typename U>
[[gnu::always_inline]] inline bool put(SessionCore& core, U&& message) {
  if constexpr (FitsWord<T>) {
    if (!core.position().computed()) [[likely]] {
      return core.wire().put_word<T>(message);
    }
  }
  return core.wire().put_parcel<T>(std::forward<U>(message));
}

// `failed` is set if the step is the right one and the value is already known to be wrong.
template <typename T, typename U>
[[gnu::noinline]] absl::Status send_slowly(SessionCore& core, U&& message, const Condition* failed,
                                           Caller caller) {
  Move move;
  absl::Status status = failed != nullptr
                            ? core.reject(*failed, caller)
                            : core.check_send(typeid(T), std::addressof(message), move, caller);
  if (status.ok()) {
    const bool delivered = put<T>(core, std::forward<U>(message));
    return core.commit_send(std::move(move), delivered, caller);
  }
  if (absl::IsCancelled(status)) drop_argument<T>(std::forward<U>(message));
  return status;
}

[[gnu::noinline]] inline absl::Status undelivered(SessionCore& core, const Face* to,
                                                  Caller caller) {
  return core.commit_send({.to = to}, /*delivered=*/false, caller);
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
[[gnu::always_inline]] inline absl::Status send(SessionCore& core, U&& message, Caller caller) {
  const Face& face = core.position().face();
  const Condition* failed = nullptr;
  if (core.fast() && face.sent_type == &typeid(T)) [[likely]] {
    if (face.condition == nullptr || (*face.condition)(std::addressof(message))) [[likely]] {
      return sent(core, face.next, put<T>(core, std::forward<U>(message)), caller);
    }
    failed = &face.node->conditions.front();
  }
  return send_slowly<T>(core, std::forward<U>(message), failed, caller);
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

template <typename T>
[[gnu::noinline]] absl::StatusOr<T> receive_slowly(SessionCore* core, const Wait* wait,
                                                   Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  absl::Status status = core->await_message(typeid(T), FitsWord<T>, wait, caller);
  if (!status.ok()) return status;
  Move move;
  if constexpr (FitsWord<T>) {
    if (!core->position().computed()) {
      const T message = core->wire().word<T>();
      if (status = core->check_received(std::addressof(message), move); !status.ok()) return status;
      core->wire().skip_word();
      core->commit_receive(std::move(move));
      return absl::StatusOr<T>(absl::in_place, message);
    }
  }
  status = core->check_received(std::addressof(core->wire().parcel().get<T>()), move);
  if (!status.ok()) return status;
  return unpack<T>(core->wire(), [&] { core->commit_receive(std::move(move)); });
}

template <typename T>
[[gnu::always_inline]] inline absl::StatusOr<T> receive(SessionCore* core, const Wait* wait,
                                                        Caller caller) {
  if (core != nullptr && core->fast() && core->position().face().received_type == &typeid(T))
      [[likely]] {
    Position& position = core->position();
    Wire& wire = core->wire();
    if constexpr (FitsWord<T>) {
      // The word lane is empty once the position is computed.
      if (wire.words().has_message()) [[likely]] {
        const T message = wire.word<T>();
        wire.skip_word();
        position.take(position.face().next);
        return absl::StatusOr<T>(absl::in_place, message);
      }
    }
    if ((!FitsWord<T> || position.computed()) && wire.parcels().has_message() &&
        &wire.parcel().type() == &typeid(T)) {
      return unpack<T>(wire, [&] { position.take(position.face().next); });
    }
  }
  return receive_slowly<T>(core, wait, caller);
}

[[gnu::always_inline]] inline bool at_fixed_choice(SessionCore& core, bool sends) {
  const Face& face = core.position().face();
  return core.fast() && face.kind == Kind::kChoice && face.sends == sends &&
         !core.position().computed();
}

[[gnu::always_inline]] inline absl::Status choose(SessionCore* core, std::string_view label,
                                                  Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (at_fixed_choice(*core, /*sends=*/true)) [[likely]] {
    if (const auto index = core->position().find_branch(label)) [[likely]] {
      return sent(*core, core->position().branch(*index), core->wire().put_word(*index), caller);
    }
  }
  return core->choose(label, caller);
}

[[gnu::always_inline]] inline absl::StatusOr<std::string_view> offer(SessionCore* core,
                                                                     const Wait* wait,
                                                                     Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  if (at_fixed_choice(*core, /*sends=*/false) && core->wire().words().has_message()) [[likely]] {
    Position& position = core->position();
    const auto index = core->wire().word<std::size_t>();
    const std::string_view label = position.face().branches[index].label;
    core->wire().skip_word();
    position.take(position.branch(index));
    return label;
  }
  return core->offer(wait, caller);
}

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_TRANSFER_H_
