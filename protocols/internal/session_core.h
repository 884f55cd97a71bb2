// One end of a session, without the message types: where it is in its protocol, what it may do
// there, and what happens when it does something else.
//
// A call is planned, then carried out on the wire, then committed. If the user's code or an
// allocation throws before the commit, the session is as it was.
//
// An end follows a stack of layers. Layer 0 is the protocol that its peer knows, and decides how
// messages travel. Each view adds one. The top layer is taken to the letter; those below it may be
// sent ahead of. All are checked, so a view that could not be proved is safe too.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
#define PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_

#include <cstddef>
#include <memory>
#include <source_location>
#include <span>
#include <string>
#include <string_view>
#include <typeinfo>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/protocols/internal/walk.h"
#include "parley/protocols/internal/wire.h"
#include "parley/protocols/session_options.h"

namespace parley::internal {

using Caller = std::source_location;

class Observer;
class Registration;

// A message, or else a choice.
struct Act {
  const std::type_info* type = nullptr;
  const void* value = nullptr;
  std::string_view label = {};
};

// Aligned so that the two ends never share a cache line.
class alignas(kCacheLine) SessionCore {
 public:
  SessionCore(const Protocol& protocol, const Caller& creator);
  ~SessionCore();
  static void connect(SessionCore& a, SessionCore& b, const SessionOptions& options,
                      std::size_t capacity);

  // While this holds, a step that matches the fast fields of its Face needs no other check.
  bool fast() const noexcept { return fast_; }
  Position& position() noexcept { return base_.front(); }
  Wire& wire() noexcept { return wire_; }

  // Whether the next thing to send is of this type. Here and below, null means a choice.
  bool expects(const std::type_info* type, bool ahead);

  // What a send or a receive would wait for. Null if it would not, as when it is a violation.
  Credit* credit_to_await(const std::type_info* type, bool ahead);
  SpscCore* lane_to_await(const std::type_info* type, bool fits_word);

  // Sending: plan_send(), put the message on the wire, commit_send(). A null `wait` means not to
  // wait for room at all.
  absl::Status plan_send(const Act& act, bool ahead, const Wait* wait, const Caller& caller);
  absl::Status commit_send(bool delivered, const Caller& caller);
  absl::Status choose(std::string_view label, bool ahead, const Wait* wait, const Caller& caller);

  // For the fast paths, when a condition fails or the peer has gone.
  absl::Status reject(const Face& face, const Condition& failed, const Act& act,
                      const Caller& caller);
  absl::Status note_peer_gone(const Caller& caller);

  // Receiving: await(), plan_receive() on the value in place, take it, commit_receive().
  absl::Status await(const std::type_info* type, bool fits_word, const Wait* wait,
                     const Caller& caller);
  absl::Status await_lane(bool word, const std::type_info& type, const Wait* wait,
                          const Caller& caller);
  absl::Status plan_receive(const Act& act, const Caller& caller);
  void commit_receive(const Caller& caller) noexcept;
  absl::StatusOr<std::string> offer(const Wait* wait, const Caller& caller);

  // Whether the step that was planned or awaited may use the word lane.
  bool may_use_words() const noexcept { return may_use_words_; }

  // A violation unless `labels` has every label that is offered now.
  absl::Status check_handlers(std::span<const std::string_view> labels, const Caller& caller);

  absl::Status view_as(const Protocol& protocol);
  Protocol remainder() const { return layer(views_.size()).remainder(); }

  void cancel(const absl::Status& reason, const Caller& caller) noexcept;
  void drop() noexcept;
  void destroy() noexcept;

  bool finished() noexcept;
  absl::Status status() const { return status_; }

  // Tells the registry whether the calling thread holds this end.
  void set_held(bool held) noexcept {
    if (observer_ != nullptr) [[unlikely]] {
      tell_held(held);
    }
  }

 private:
  Walk& layer(std::size_t index) noexcept { return index == 0 ? base_ : views_[index - 1]; }
  const Walk& layer(std::size_t index) const noexcept {
    return index == 0 ? base_ : views_[index - 1];
  }
  const Face& due() const noexcept { return layer(views_.size()).current().face(); }

  // session_steps.cc
  absl::Status admit();
  absl::Status plan_step(Turn& turn, const Act& act, bool check_value, const Caller& caller);
  absl::Status check_delegated(const Face& face, const Act& act, const Caller& caller);
  const Face* mismatch(const std::type_info* type);
  template <typename Await>
  absl::Status block(bool blocks, std::size_t full_at, const Wait* wait, const Caller& caller,
                     Await await);
  void committed() noexcept;

  // session_core.cc
  void leave(Ending::Kind kind, const absl::Status& reason, const Caller& caller) noexcept;
  void end(Ending::Kind kind, const absl::Status& reason, const std::string& how) noexcept;
  void check_cancel(Ending::Kind kind, const absl::Status& reason, const Caller& caller);
  bool peer_cancelled() const noexcept;
  absl::Status refuse(const Face& face, const std::string& done, const Caller& caller);
  absl::Status violate(const Face& face, const std::string& done, const Caller& caller);
  absl::Status disagree(const Caller& caller);
  absl::Status fail(absl::Status error);
  Registration* registration() noexcept;
  void tell_held(bool held) noexcept;

  bool fast_ = true;
  bool ended_ = false;  // This end has left the wire.
  bool may_use_words_ = false;
  Wire wire_;
  Walk base_;
  std::vector<Walk> views_;
  absl::Status status_;
  Caller creator_;
  std::unique_ptr<Observer> observer_;

  // The call in progress. A send plans from the top layer down, and a receive from layer 0 up.
  std::vector<Turn> plan_;
  std::size_t planned_branch_ = 0;
  std::string planned_text_;
  bool planned_choice_ = false;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
