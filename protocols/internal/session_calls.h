// The steps of a session as Selectables.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_
#define PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_

#include <concepts>
#include <memory>
#include <string>
#include <string_view>
#include <type_traits>
#include <typeinfo>
#include <utility>

#include "parley/channels/internal/selectable.h"
#include "parley/protocols/session.h"

namespace parley::internal {

class SessionCall : public WhenReady {
 protected:
  SessionCall(Session& of, const Caller& from) noexcept : session(&of), caller(from) {}
  ~SessionCall() = default;

  // Null for `type` means a choice.
  WaitSource* lane(const std::type_info* type, bool fits_word) const {
    SessionCore* core = SessionAccess::core(*session);
    return core != nullptr ? core->lane_to_await(type, fits_word) : nullptr;
  }
  WaitSource* credit(const std::type_info* type) const {
    SessionCore* core = SessionAccess::core(*session);
    return core != nullptr ? core->credit_to_await(type, /*ahead=*/false) : nullptr;
  }

  Session* session;
  Caller caller;
};

template <typename T>
class SessionReceive final : public SessionCall {
 public:
  using Result = absl::StatusOr<T>;

  SessionReceive(Session& of, const Caller& from) noexcept : SessionCall(of, from) {}
  Result finish() { return session->try_recv<T>(caller); }

 private:
  WaitSource* source() override { return lane(&typeid(T), FitsWord<T>); }
};

class SessionOffer final : public SessionCall {
 public:
  using Result = absl::StatusOr<std::string>;

  SessionOffer(Session& of, const Caller& from) noexcept : SessionCall(of, from) {}
  Result finish() { return session->try_offer(caller); }

 private:
  WaitSource* source() override { return lane(nullptr, /*fits_word=*/true); }
};

template <typename U>
class SessionSend final : public SessionCall {
 public:
  using Result = absl::Status;

  SessionSend(Session& of, U&& message, const Caller& from) noexcept
      : SessionCall(of, from), message_(std::addressof(message)) {}
  Result finish() { return session->try_send(std::forward<U>(*message_), caller); }

 private:
  using T = std::decay_t<U>;

  WaitSource* source() override {
    if constexpr (!std::same_as<T, std::remove_cvref_t<U>> && std::convertible_to<T, std::string>) {
      if (WaitSource* as_string = credit(&typeid(std::string))) return as_string;
    }
    return credit(&typeid(T));
  }

  std::remove_reference_t<U>* message_;
};

class SessionChoose final : public SessionCall {
 public:
  using Result = absl::Status;

  SessionChoose(Session& of, std::string_view label, const Caller& from)
      : SessionCall(of, from), label_(label) {}
  Result finish() { return session->try_choose(label_, caller); }

 private:
  WaitSource* source() override { return credit(nullptr); }

  std::string label_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_
