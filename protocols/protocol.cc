#include "parley/protocols/protocol.h"

#include <algorithm>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/node.h"
#include "parley/protocols/session.h"

namespace parley {

using internal::Kind;
using internal::ProtocolAccess;

namespace {

// Nodes are written for their sender.
Protocol for_sender(bool sends, const Protocol& protocol) {
  return sends ? protocol : protocol.dual();
}

internal::NodeFields message_fields(internal::MessageSpec& spec) {
  return {.kind = Kind::kMessage,
          .type = spec.type,
          .name = std::move(spec.name),
          .conditions = std::move(spec.conditions),
          .delegated = std::move(spec.delegated),
          .cancel = std::move(spec.cancel)};
}

Protocol message(bool sends, internal::NodeFields fields) {
  if (*fields.type == typeid(Session) && !fields.delegated.has_value()) {
    return internal::malformed(
        "a step that carries a Session must name its protocol with following()");
  }
  return internal::make_step(sends, std::move(fields));
}

Protocol choice(bool sends, std::vector<proto::Branch> branches) {
  if (branches.empty()) return internal::malformed("an empty choice: it needs at least one branch");
  std::vector<std::string_view> labels;
  labels.reserve(branches.size());
  for (proto::Branch& branch : branches) {
    labels.push_back(branch.label);
    branch.next = for_sender(sends, branch.next);
  }
  std::ranges::sort(labels);
  if (const auto twice = std::ranges::adjacent_find(labels); twice != labels.end()) {
    return internal::malformed("duplicate label " + internal::quote(*twice) + " in a choice");
  }
  return internal::make_step(sends, {.kind = Kind::kChoice, .branches = std::move(branches)});
}

}  // namespace

Protocol::Protocol(const Protocol& other)
    : face_(other.face_), owner_(other.owner_), scope_(other.scope_) {
  ProtocolAccess::pin(*this);
}

Protocol::Protocol(Protocol&& other) noexcept
    : face_(std::exchange(other.face_, nullptr)),
      owner_(std::move(other.owner_)),
      scope_(std::move(other.scope_)) {}

Protocol& Protocol::operator=(Protocol other) noexcept {
  std::swap(face_, other.face_);
  owner_.swap(other.owner_);
  scope_.swap(other.scope_);
  return *this;
}

Protocol Protocol::dual() const {
  return ProtocolAccess::at(ProtocolAccess::face(*this)->dual, *this);
}

Protocol Protocol::with_cancel(internal::Condition condition) const {
  const Protocol pinned = *this;
  const internal::Face& face = *ProtocolAccess::face(pinned);
  if (face.kind == Kind::kMalformed) return *this;
  if (face.kind == Kind::kVariable) {
    return internal::malformed(
        "or_cancel() on the variable of a rec(): put it on the loop's first step");
  }
  if (face.kind != Kind::kMessage && face.kind != Kind::kChoice) {
    return internal::malformed("or_cancel() needs a send, a receive or a choice");
  }
  internal::NodeFields fields = *face.node;
  fields.cancel = std::move(condition);
  Protocol result = internal::make_step(face.sends, std::move(fields));
  // The continuation is shared, not copied, and may go back into a loop that only this owns.
  ProtocolAccess::retain(result, pinned.owner_);
  return result;
}

absl::Status Protocol::status() const {
  const Protocol pinned = *this;
  return internal::malformation(*ProtocolAccess::face(pinned));
}

namespace internal {

Protocol message_step(MessageSpec spec, const Protocol& next) {
  NodeFields fields = message_fields(spec);
  fields.next = for_sender(spec.sends, next);
  return message(spec.sends, std::move(fields));
}

Protocol message_step(MessageSpec spec, std::shared_ptr<const Callback<Protocol>> continuation) {
  NodeFields fields = message_fields(spec);
  fields.continuation = std::move(continuation);
  fields.continuation_is_senders = spec.sends;
  return message(spec.sends, std::move(fields));
}

Protocol cancel_step(bool sends, Condition condition) {
  return internal::make_step(sends, {.kind = Kind::kCancel, .cancel = std::move(condition)});
}

}  // namespace internal

namespace proto {

Protocol choose(std::vector<Branch> branches) { return choice(true, std::move(branches)); }

Protocol offer(std::vector<Branch> branches) { return choice(false, std::move(branches)); }

Protocol seq(const Protocol& first, const Protocol& second) {
  return internal::make_step(true, {.kind = Kind::kSequence, .next = first, .second = second});
}

Protocol end() {
  // Owned by nobody, so that threads do not contend for its reference count.
  static const internal::Node* const node = new internal::Node({.kind = Kind::kEnd});
  return ProtocolAccess::at(&node->sender, Protocol());
}

}  // namespace proto
}  // namespace parley
