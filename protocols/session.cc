#include "parley/protocols/session.h"

#include <algorithm>

#include "absl/container/inlined_vector.h"
#include "parley/protocols/internal/relay.h"

namespace parley {

absl::Status Session::dispatch(std::initializer_list<Handler> handlers, const Wait& wait,
                               std::source_location caller) {
  if (core_ == nullptr) return internal::ended_handle_error("session");
  absl::InlinedVector<internal::Word, 16> keys;
  for (const Handler& handler : handlers) keys.push_back(handler.key_);
  if (absl::Status status = core_->check_handlers(keys, caller); !status.ok()) return status;
  const absl::StatusOr<std::string> label = offer(wait, caller);
  if (!label.ok()) return label.status();
  const Handler* handler = std::ranges::find(handlers, internal::label_key(*label), &Handler::key_);
  return handler->call_(handler->function_);
}

std::pair<Session, Session> internal::SessionAccess::connect(const Protocol& protocol,
                                                             const SessionOptions& options,
                                                             std::size_t capacity,
                                                             const Caller& caller) {
  const auto [first, second] = SessionCore::connect(protocol, options, capacity, caller);
  std::pair<Session, Session> ends;
  ends.first.main_ = first->wire().main();
  ends.second.main_ = second->wire().main();
  ends.first.core_.reset(first);
  ends.second.core_.reset(second);
  return ends;
}

Session internal::SessionAccess::connect(const Protocol& protocol, bool dual,
                                         std::unique_ptr<Relay> relay,
                                         const SessionOptions& options, const Caller& caller) {
  Session end;
  end.core_.reset(SessionCore::connect(protocol, dual, std::move(relay), options, caller));
  return end;
}

std::pair<Session, Session> make_session(const Protocol& protocol, const SessionOptions& options,
                                         std::source_location caller) {
  return internal::SessionAccess::connect(protocol, options, internal::Wire::kUnbounded, caller);
}

absl::StatusOr<std::pair<Session, Session>> make_bounded_session(const Protocol& protocol,
                                                                 std::size_t capacity,
                                                                 const SessionOptions& options,
                                                                 std::source_location caller) {
  absl::Status status = internal::check_capacity(capacity, sizeof(internal::Stamp));
  if (!status.ok()) return status;
  return internal::SessionAccess::connect(protocol, options, capacity, caller);
}

}  // namespace parley
