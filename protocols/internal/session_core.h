// One end of a session, without the message types: where it is in its protocol, what it may do
// there, and what happens when it does something else.
//
// A call is decided, then carried out on the wire, and committed. The decision is a Plan, or a
// Verdict that says why not. If the user's code or an allocation throws before the commit, the
// session is as it was.
//
// An end follows a stack of layers. Layer 0 is the protocol that its peer knows. Each view adds
// one. The top layer is taken to the letter; those below it may be sent ahead of. All are checked,
// so a view that could not be proved is safe too.
//
// transfer.h has shortcuts for a fixed step of a session with one layer. They only ever say yes:
// whatever they are not sure of comes here.
//
// A remote end has a Relay and no wire, and takes no shortcut.

#ifndef PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
#define PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "parley/base/internal/atomics.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/dormitory.h"
#include "parley/protocols/internal/history.h"
#include "parley/protocols/internal/registration.h"
#include "parley/protocols/internal/walk.h"
#include "parley/protocols/internal/wire.h"
#include "parley/protocols/session_options.h"

namespace parley::internal {

class Observer;
class Relay;
class SessionCore;
struct Conversation;

// What committing a call does, besides taking the step that each position has prepared.
struct Plan {
  // The layers below this one expect the peer to cancel, so the message goes nowhere.
  std::size_t lowest = 0;

  // A session that is handed over, and the views that it will have.
  SessionCore* delegated = nullptr;
  std::vector<Walk> views;
  std::string misfit;
};

struct Verdict {
  enum class Fault : std::uint8_t {
    kNone,
    kShape,  // Another kind of step, another type, or an unknown label.
    kRule,
    kObstacle,
    kDelegation,
    kMalformed,
  };

  Fault fault = Fault::kNone;
  Obstacle obstacle = Obstacle::kNone;
  const Face* face = nullptr;
  const Rule* rule = nullptr;
  Position* position = nullptr;  // Whose variables the rule saw.
  bool by_peer = false;

  bool ok() const noexcept { return fault == Fault::kNone; }
};

// Aligned so that the two ends never share a cache line.
class alignas(kCacheLine) SessionCore {
 public:
  static std::array<SessionCore*, 2> connect(const Protocol& protocol,
                                             const SessionOptions& options, std::size_t capacity,
                                             const Caller& creator);

  // The second end if `dual`. The protocol is not malformed.
  static SessionCore* connect(const Protocol& protocol, bool dual, std::unique_ptr<Relay> relay,
                              const SessionOptions& options, const Caller& creator);

  SessionCore(Conversation& conversation, const Protocol& protocol, bool dual) noexcept;
  ~SessionCore();

  // It runs, has one layer, owes nothing, and is neither remote nor in a trace or registry.
  bool direct() const noexcept { return direct_; }

  // Besides that, it has no stamps, no bound and no history.
  bool plain() const noexcept { return plain_; }

  // Whether the arm of a select or a coroutine waits in it, and will come back to its Session.
  bool pinned() const noexcept { return pinned_; }
  void set_pinned(bool pinned) noexcept { pinned_ = pinned; }

  // They lodge on a lane or a bound too, whose event comes before any step of a direct session.
  Dormitory& lodgers() noexcept { return lodgers_; }

  // The one position of a direct session.
  Position& position() noexcept { return base_.front(); }
  Wire& wire() noexcept { return wire_; }
  History* history() noexcept { return history_.get(); }

  // For a direct session. The first settles the position. The others take a message that has a
  // continuation, unless that returns something malformed.
  void settle_directly();
  bool prepare_directly(const void* value);
  void commit_directly() noexcept;

  // Whether the next thing to send is of this type.
  bool expects(const std::type_info& type, bool ahead);

  // Sending: plan_send(), and then put the message on the wire with commit_send(). A null `wait`
  // means not to wait for room at all.
  absl::Status plan_send(const Act& act, bool ahead, Plan& plan, const Wait* wait,
                         const Caller& caller);
  void commit_send(Plan& plan, std::size_t count, const Caller& caller) noexcept;
  absl::Status choose(std::string_view label, bool ahead, const Wait* wait, const Caller& caller);

  // For a choice with its payload. While it lives, the layers have taken the choice.
  class Tentative {
   public:
    explicit Tentative(SessionCore& core) noexcept : core_(core) {}
    Tentative(const Tentative&) = delete;
    Tentative& operator=(const Tentative&) = delete;
    ~Tentative() { undo(); }

    absl::Status plan_choice(std::string_view label, const Wait* wait, const Caller& caller);
    absl::Status plan_payload(const Act& act, Plan& plan, const Caller& caller);
    void keep() noexcept { saved_.clear(); }
    void undo() noexcept;

   private:
    // A layer's one future; or the whole layer, if the payload may change more than that.
    struct Saved {
      Position future;
      std::unique_ptr<Walk> walk = nullptr;
    };

    SessionCore& core_;
    absl::InlinedVector<Saved, 1> saved_;
  };

  // After the wire has refused a message or run dry.
  absl::Status note_peer_gone(const Caller& caller);
  absl::Status disagree(const Caller& caller);

  // Receiving: admit_receive(), await_message(), plan_receive() on the value in place, take it,
  // commit_receive(), step over it, and make_room(). Here and below, no manifest means a choice.
  absl::Status admit_receive(const Manifest* manifest, const Wait* wait, const Caller& caller);
  absl::Status await_message(SpscCore& lane, const Wait* wait, const Caller& caller);
  absl::Status plan_receive(const Act& act, Plan& plan, const Caller& caller);
  void commit_receive(const Act& act, Plan& plan, const Caller& caller) noexcept;
  absl::StatusOr<std::string> offer(const Wait* wait, const Caller& caller);

  // This may wake the peer, so it comes last.
  PARLEY_ALWAYS_INLINE void make_room() noexcept {
    if (wire_.credit_in() == nullptr) return;
    if (room_lent_ > 0 || observer_ != nullptr) [[unlikely]] {
      return make_room_slowly();
    }
    wire_.credit_in()->received(1);
  }

  // A remote end that runs. It sends with plan_send() and send_remotely(). It receives with
  // admit_receive(), await_arrival(), plan_receive() on what those bytes decode to, or else
  // reject_bytes(), and commit_arrival().
  bool is_remote() const noexcept { return relay_ != nullptr; }
  absl::Status send_remotely(std::span<const Act> acts, Plan& plan, Tentative* choice,
                             const Caller& caller);
  absl::StatusOr<std::string_view> await_arrival(const Manifest* manifest, const Wait* wait,
                                                 const Caller& caller);
  absl::Status reject_bytes(std::size_t count, const Caller& caller);
  void commit_arrival(const Act& act, Plan& plan, const Caller& caller) noexcept;

  // For a select: what a call would wait for. Null if it would not, as when it is a violation.
  WaitSource* room() noexcept;
  WaitSource* room_to_await(const Act& act);
  WaitSource& arrivals() noexcept;
  enum class Awaits { kNothing, kCancellation, kMessage };
  Awaits awaits(const Manifest* manifest);

  // A violation unless `keys` has that of every label that is offered now, once.
  absl::Status check_handlers(std::span<const Word> keys, const Caller& caller);

  absl::Status view_as(const Protocol& protocol);
  Protocol remainder() const { return (views_.empty() ? base_ : views_.back()).remainder(); }

  void cancel(const absl::Status& reason, const Caller& caller) noexcept;
  void drop() noexcept;
  void destroy() noexcept;

  bool finished() noexcept;
  absl::Status status() const { return status_; }

  // Null unless it is in the registry.
  Registration* registration() noexcept {
    return observer_ != nullptr ? observers_registration() : nullptr;
  }

 private:
  std::size_t top() const noexcept { return views_.size(); }
  Walk& layer(std::size_t index) noexcept { return index == 0 ? base_ : views_[index - 1]; }

  // session_steps.cc
  absl::Status admit();
  Verdict decide_send(const Act& act, bool ahead, Plan& plan);
  Verdict decide_shape(const Manifest* manifest);
  Verdict decide_receive(const Act& act, Plan& plan);
  Verdict decide_step(Position& position, const Act& act, const Face* checked, Plan& plan);
  absl::Status conclude_send(const Act& act, const Verdict& verdict, Plan& plan,
                             const Caller& caller);
  void advance_sent(const Plan& plan) noexcept;
  void draft(const Act& act, bool sent, std::size_t offset, const Caller& caller);
  absl::Status await_room(const Wait* wait, const Caller& caller);
  absl::Status await_relay(bool for_room, const Wait* wait, const Caller& caller);
  void lend_room() noexcept;
  void make_room_slowly() noexcept;
  void warm_up() noexcept {
    constexpr int kBuildsWithoutArena = 8;  // A short conversation is quicker without.
    if (arena_ == nullptr && ++builds_ > kBuildsWithoutArena) make_arena();
  }
  void make_arena() noexcept;
  void committed() noexcept;

  // session_views.cc
  bool plan_delegation(const Face& face, const Act& act, Plan& plan);
  static bool delegate_alike(const Face& a, const Face& b);
  static void hand_over(Plan& plan) noexcept;

  // session_remote.cc
  absl::StatusOr<std::string> offer_remotely(const Wait* wait, const Caller& caller);
  absl::Status note_remote_end(const Caller& caller);
  void check_nothing_follows(const Caller& caller) noexcept;

  // session_core.cc
  static std::string cancel_text(const absl::Status& reason);
  void leave(Ending::Kind kind, const absl::Status& reason, const Caller& caller) noexcept;
  void give_up(Ending::Kind kind, const absl::Status& reason, const Caller& caller) noexcept;
  void end(Ending::Kind kind, const absl::Status& reason, std::string_view how,
           bool chosen = false) noexcept;
  void check_cancel(Ending::Kind kind, const absl::Status& reason, const Caller& caller);
  bool peer_cancelled() const noexcept;
  absl::Status refuse(const Verdict& verdict, const Act& act, bool sent, const Plan& plan,
                      const Caller& caller);
  absl::Status refuse(const Face& face, const std::string& done, const Caller& caller);
  absl::Status violate(const Face& face, const std::string& done, const Caller& caller);
  absl::Status blame_peer(const std::string& done, const Caller& caller);
  absl::Status accusation(const Face& face, bool of_peer, const std::string& done,
                          const Caller& caller) const;
  const Ending* peer_ending() const noexcept;
  absl::Status fail(absl::Status error);
  Registration* observers_registration() noexcept;

  bool plain_ = false;
  bool direct_ = false;
  bool pinned_ = false;
  bool ended_ = false;       // This end has left the wire.
  std::uint8_t builds_ = 0;  // How often it has done what an arena would speed up.
  Walk base_;
  Wire wire_;
  std::unique_ptr<History> history_;
  std::unique_ptr<Observer> observer_;
  std::shared_ptr<const void> carrier_;
  std::unique_ptr<Relay> relay_;
  std::size_t room_lent_ = 0;
  std::vector<Walk> views_;
  std::unique_ptr<Arena> arena_;
  absl::Status status_;
  Dormitory lodgers_;
  Conversation& conversation_;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_SESSION_CORE_H_
