// The steps of a session as Selectables.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_
#define PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_

#include <concepts>
#include <cstdint>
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
 public:
  // The registry sees the wait, but not what else may end it.
  void occupy(const void* waiter) noexcept final {
    WhenReady::occupy(waiter);
    core()->set_pinned(true);
    if (Registration* entry = registration()) entry->block({}, caller);
  }
  void vacate() noexcept final {
    if (Registration* entry = registration()) entry->unblock();
    core()->set_pinned(false);
    WhenReady::vacate();
  }

  bool lodge(Lodger& lodger) noexcept final {
    if (Registration* entry = registration()) lodged_in_ = entry->lodge(lodger, caller);
    return core()->lodgers().admit(lodger) && WhenReady::lodge(lodger);
  }
  void check_out() noexcept final {
    if (lodged_in_.lodger != nullptr) Registration::check_out(std::exchange(lodged_in_, {}));
  }

  void note_coroutine() const noexcept {
    if (Registration* entry = registration()) entry->held(Holding::kAwaited);
  }

 protected:
  SessionCall(Session& of, const Caller& from) noexcept : session(&of), caller(from) {}
  ~SessionCall() = default;

  SessionCore* core() const noexcept { return SessionAccess::core(*session); }

  template <typename T>
  WaitSource* lane(const Manifest* manifest) const {
    if (core() == nullptr) return nullptr;
    const SessionCore::Awaits what = core()->awaits(manifest);
    if (what == SessionCore::Awaits::kNothing) return nullptr;
    if (core()->is_remote()) return &core()->arrivals();
    Wire& wire = core()->wire();
    return what == SessionCore::Awaits::kMessage ? &wire.inbox<T>() : wire.main().in;
  }

  // A call of another type may break the protocol, and so be ready when this one is not.
  Subject subject_as(const std::type_info& call) const noexcept {
    return {session, reinterpret_cast<std::uintptr_t>(&call)};
  }

  // Whether a send may have to wait.
  bool is_full() const noexcept {
    WaitSource* room = core() != nullptr ? core()->room() : nullptr;
    return room != nullptr && !room->ready();
  }

  Session* session;
  Caller caller;

 private:
  Registration* registration() const noexcept {
    return core() != nullptr ? core()->registration() : nullptr;
  }

  Registration::Lodging lodged_in_;
};

template <typename Call>
Call in_coroutine(Call call) {
  call.note_coroutine();
  return call;
}

template <typename T>
class SessionReceive final : public SessionCall {
 public:
  using Result = std::conditional_t<std::is_void_v<T>, absl::Status, absl::StatusOr<Payload<T>>>;

  SessionReceive(Session& of, const Caller& from) noexcept : SessionCall(of, from) {}
  Result finish() { return session->try_recv<T>(caller); }
  Subject subject() const noexcept override { return subject_as(typeid(SessionReceive)); }

 private:
  WaitSource* source() override { return lane<Payload<T>>(&kManifest<Payload<T>>); }
};

class SessionOffer final : public SessionCall {
 public:
  using Result = absl::StatusOr<std::string>;

  SessionOffer(Session& of, const Caller& from) noexcept : SessionCall(of, from) {}
  Result finish() { return session->try_offer(caller); }
  Subject subject() const noexcept override { return subject_as(typeid(SessionOffer)); }

 private:
  WaitSource* source() override { return lane<Label>(nullptr); }
};

template <typename U>
class SessionSend final : public SessionCall {
 public:
  using Result = absl::Status;

  SessionSend(Session& of, U&& message, const Caller& from) noexcept
      : SessionCall(of, from), message_(std::addressof(message)) {}
  Result finish() { return session->try_send(std::forward<U>(*message_), caller); }
  Subject subject() const noexcept override { return subject_as(typeid(SessionSend)); }

 private:
  WaitSource* source() override {
    if (!is_full()) return nullptr;
    return as_message(
        std::forward<U>(*message_),
        [&] { return core()->expects(typeid(std::string), /*ahead=*/false); },
        [&](const auto& value) { return core()->room_to_await(act_of(value)); });
  }

  std::remove_reference_t<U>* message_;
};

inline constexpr Nothing kNothing;

class SessionChoose final : public SessionCall {
 public:
  using Result = absl::Status;

  SessionChoose(Session& of, std::string_view label, const Caller& from)
      : SessionCall(of, from), label_(label) {}
  Result finish() { return session->try_choose(label_, caller); }
  Subject subject() const noexcept override { return {session, label_key(label_)}; }

 private:
  WaitSource* source() override {
    return is_full() ? core()->room_to_await({.label = label_, .key = label_key(label_)}) : nullptr;
  }

  std::string label_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SESSION_CALLS_H_
