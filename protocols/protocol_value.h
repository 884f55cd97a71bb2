// The class Protocol. Include protocol.h, which has the functions that make one.

#ifndef PARLEY_PROTOCOLS_PROTOCOL_VALUE_H_
#define PARLEY_PROTOCOLS_PROTOCOL_VALUE_H_

#include <concepts>
#include <string>
#include <utility>

#include <cstddef>
#include <memory>
#include <type_traits>
#include "absl/status/status.h"
#include "parley/base/internal/misuse.h"
#include "parley/protocols/internal/arena.h"
#include "parley/protocols/internal/part.h"
#include "parley/protocols/internal/rules.h"
#include "parley/protocols/internal/text.h"

namespace parley {

class Session;

template <typename Function, typename T>
concept PredicateOn =
    std::move_constructible<Function> && std::predicate<const Function&, const T&>;

namespace internal {

struct Face;
struct Node;
struct ProtocolAccess;

template <typename Predicate>
Permit permit_if(const Words& text, Predicate allowed) {
  return {true, make_rule<Rule::Use::kTest, absl::Status>(text.view(), std::move(allowed))};
}

}  // namespace internal

class Protocol {
 public:
  // A placeholder to assign to. It is malformed.
  Protocol() = default;

  Protocol(const Protocol& other) = default;
  Protocol(Protocol&& other) noexcept
      : face_(std::exchange(other.face_, nullptr)), node_(std::move(other.node_)) {}
  Protocol& operator=(const Protocol& other) = default;
  Protocol& operator=(Protocol&& other) noexcept {
    face_ = std::exchange(other.face_, nullptr);
    node_ = std::move(other.node_);
    return *this;
  }
  ~Protocol() = default;

  // The same conversation as the other side sees it.
  [[nodiscard]] Protocol dual() const;

  // This protocol, except that the side that sends its first step may cancel instead, with any
  // reason or only with one that satisfies `allowed`. A session that is destroyed, or cancelled
  // without a reason, counts as giving kCancelled.
  [[nodiscard]] Protocol or_cancel() const { return with_cancel({.given = true}); }
  template <PredicateOn<absl::Status> Predicate>
  [[nodiscard]] Protocol or_cancel(const internal::Words& text, Predicate allowed) const {
    return with_cancel(internal::permit_if(text, std::move(allowed)));
  }

  // OK, or kInvalidArgument that says how the protocol is malformed. What a continuation returns is
  // checked when a session reaches it.
  absl::Status status() const;

  // Misuse ends up in these, to be told what is wrong.
  template <int = 0>
  auto then(...) const PARLEY_REFUSED(
      "only a step has then(). Nest them, as in a.then(b.then(c)), or write proto::seq(a, b, c).");

 private:
  friend struct internal::ProtocolAccess;

  Protocol with_cancel(internal::Permit permit) const;

  const internal::Face* face_ = nullptr;
  internal::Grip node_;
};

namespace proto {

struct Branch {
  std::string label;
  Protocol next;
};

}  // namespace proto
}  // namespace parley

// So that a choice that is built at every round of a loop reuses its session's memory.
template <>
struct std::allocator<parley::proto::Branch>
    : parley::internal::ArenaAllocator<parley::proto::Branch> {
  using size_type = std::size_t;
  using difference_type = std::ptrdiff_t;
  using propagate_on_container_move_assignment = std::true_type;

  allocator() = default;
  template <typename Other>
  constexpr allocator(const allocator<Other>& /*other*/) noexcept {}
};

#endif  // PARLEY_PROTOCOLS_PROTOCOL_VALUE_H_
