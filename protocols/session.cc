#include "parley/protocols/session.h"

#include <algorithm>

#include "absl/container/inlined_vector.h"

namespace parley {

absl::Status Session::dispatch(std::initializer_list<Handler> handlers, const Wait& wait,
                               std::source_location caller) {
  if (core_ == nullptr) return internal::ended_handle_error("session");
  absl::InlinedVector<std::string_view, 16> labels;
  for (const Handler& handler : handlers) labels.push_back(handler.label_);
  if (absl::Status status = core_->check_handlers(labels, caller); !status.ok()) return status;
  const absl::StatusOr<std::string> label = offer(wait, caller);
  if (!label.ok()) return label.status();
  const Handler* handler = std::ranges::find(handlers, *label, &Handler::label_);
  return handler->call_(handler->function_);
}

std::pair<Session, Session> internal::SessionAccess::connect(const Protocol& protocol,
                                                             const SessionOptions& options,
                                                             std::size_t capacity,
                                                             const Caller& caller) {
  auto first = std::make_unique<SessionCore>(protocol, caller);
  auto second = std::make_unique<SessionCore>(protocol.dual(), caller);
  SessionCore::connect(*first, *second, options, capacity);
  std::pair<Session, Session> ends;
  ends.first.words_ = first->wire().word_lanes();
  ends.second.words_ = second->wire().word_lanes();
  ends.first.core_.reset(first.release());
  ends.second.core_.reset(second.release());
  return ends;
}

std::pair<Session, Session> make_session(const Protocol& protocol, const SessionOptions& options,
                                         std::source_location caller) {
  return internal::SessionAccess::connect(protocol, options, internal::Wire::kUnbounded, caller);
}

absl::StatusOr<std::pair<Session, Session>> make_bounded_session(const Protocol& protocol,
                                                                 std::size_t capacity,
                                                                 const SessionOptions& options,
                                                                 std::source_location caller) {
  absl::Status status = internal::check_capacity(capacity, sizeof(internal::Parcel));
  if (!status.ok()) return status;
  return internal::SessionAccess::connect(protocol, options, capacity, caller);
}

}  // namespace parley
