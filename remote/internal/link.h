// One session's stream: what waits to go out, what has come in, and how it ends. It knows nothing
// of gRPC, nor of the protocol.
//
// One write is under way at a time, and what is sent meanwhile goes as the next frame. Reading
// pauses while the user is behind, so that the stream's own flow control holds the peer back.
//
// gRPC tells the peer of a read that has to wait, which wakes it for nothing. So after a short
// frame the next read is held until the user has answered, or asks for more, or a moment has
// passed.
//
// Everything is under one lock, which is released around each call of the stream and each wake-up.
// Whoever changes something then does what has become due, unless another thread is at that. So the
// stream's calls never overlap, and none follows release().

#ifndef PARLEY_REMOTE_INTERNAL_LINK_H_
#define PARLEY_REMOTE_INTERNAL_LINK_H_

#include <array>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/futex_lock.h"
#include "parley/remote/internal/frames.h"
#include "parley/remote/internal/signal.h"
#include "parley/remote/internal/switchboard.h"

namespace parley::internal::relaying {

// Together they are one frame. A large value is a piece of its own, and so is not copied.
using Pieces = std::vector<std::string>;

// Each call returns at once. The answer comes to the link, on any thread.
class Stream {
 public:
  virtual ~Stream() = default;

  virtual void read() noexcept = 0;
  virtual void write(Pieces frame) noexcept = 0;

  // A server's ends the call with `status`. A client's has seen the call end.
  virtual void release(const absl::Status& status) noexcept = 0;

  // At any time: makes the call fail.
  virtual void abort() noexcept = 0;
};

class Link final : public std::enable_shared_from_this<Link>, private Waker {
 public:
  // A server's. It calls accept(), or returns why not.
  using Greeter = std::function<absl::Status(const std::shared_ptr<Link>&, const Hello&)>;

  // How many bytes may wait in each direction before the sender has to.
  static constexpr std::size_t kWindow = std::size_t{256} << 10;

  // Bytes of this size are a piece of their own, and their buffer is worth using again.
  static constexpr std::size_t kLarge = std::size_t{32} << 10;

  Link(Switchboard::Seat seat, std::string peer_address, Greeter greeter);
  ~Link();

  // Comes first. A client gives its hello.
  void start(std::unique_ptr<Stream> stream, std::string hello = {});

  // For the stream. It says that the call has failed as soon as it knows, if it can, and at last
  // that it is done, when no call of it is under way.
  void on_read(std::optional<std::string> frame) noexcept;
  void on_written(bool ok) noexcept;
  void on_failed() noexcept;
  void on_done(const absl::Status& status) noexcept;

  // For the greeter.
  void accept(const Hello& hello);

  // For any thread. Cancels the session at both ends, unless it has ended, and starts to linger.
  void force(const absl::Status& reason) noexcept;

  // Empty buffers, which are kept for a moment. Fresh memory costs more than a copy into it.
  std::string take_spare() noexcept;
  void keep_spare(std::string buffer) noexcept;

  // For the session's end.

  Signal& opening() noexcept { return opening_; }
  Signal& room() noexcept { return room_; }
  Signal& news() noexcept;
  const std::string& peer_address() const noexcept { return peer_address_; }

  // Once the opening is ready: the largest message, or nothing if the session was never opened.
  std::optional<std::size_t> agreed_message_bytes() const noexcept;

  // `head` and then `large`, which it may take. Returns false if the peer has ended.
  bool put(std::string_view head, std::string& large, std::size_t steps);
  void lend_room(std::size_t steps) noexcept;

  // Returns false if there is none. See Relay::front().
  bool take_frame(std::string& frame, bool is_due) noexcept;

  const Ending* peer_ending() const noexcept;
  std::optional<absl::Status> reason_given_in_step() const;
  void end(const Farewell& farewell) noexcept;

 private:
  using Lock = std::unique_lock<FutexLock>;

  struct Frame {
    std::size_t cost() const noexcept { return sizeof(Frame) + bytes.size(); }

    std::string bytes;
    std::size_t steps;
  };

  bool is_server() const noexcept { return greeter_ != nullptr; }

  // These need the lock.
  absl::Status greet(Lock& lock, const absl::StatusOr<Contents>& contents);
  void take_in(Lock& lock, std::string frame);
  void note_peer_ended(Ending::Kind kind, const absl::Status& reason) noexcept;
  void note_lost() noexcept;
  void cancel_both(const absl::Status& reason) noexcept;
  void say_last(const Farewell& farewell) noexcept;
  void set_due(absl::Duration from_now) noexcept;
  bool tidy_soon() noexcept;
  void move_alarm() noexcept;
  void set_next_alarm() noexcept;
  void note_overdue(Lock& lock) noexcept;
  Waker* claim_waker() noexcept;
  bool make_next_call(Lock& lock) noexcept;
  void settle(Lock& lock) noexcept;

  void wake() noexcept override;

  const Switchboard::Seat seat_;
  const remote::Limits& limits_;
  const std::string peer_address_;
  const Greeter greeter_;
  std::unique_ptr<Stream> stream_;

  mutable FutexLock mutex_;
  Signal opening_{mutex_, "a server"};
  Signal room_{mutex_, "room in a remote session"};
  Signal news_{mutex_, "a remote message"};

  std::optional<std::size_t> message_bytes_;  // Set by the handshake.
  absl::Status refusal_;                      // How a server ends the call.
  std::optional<Ending> peer_ending_;
  std::optional<absl::Status> reason_in_step_;
  bool said_last_ = false;   // Nothing more joins the outbox.
  bool heard_last_ = false;  // Nothing more joins the inbox.

  Pieces outbox_;
  std::size_t outbox_bytes_ = 0;
  std::uint64_t steps_sent_ = 0;
  std::deque<Frame> inbox_;
  std::size_t inbox_bytes_ = 0;
  std::size_t inbox_steps_ = 0;
  std::size_t steps_lent_ = 0;
  std::array<std::string, 3> spares_;
  std::size_t spare_count_ = 0;

  bool calling_ = false;  // A thread makes the stream's calls.
  bool reading_ = false;
  bool read_is_held_ = false;
  bool writing_ = false;
  bool reads_ended_ = false;
  bool writes_ended_ = false;
  bool released_ = false;
  bool done_ = false;

  Deadline due_ = kNever;   // Of the handshake, or else of lingering.
  Deadline tidy_ = kNever;  // When a held read is made, and the spares are freed.
  Deadline alarm_ = kNever;
  std::shared_ptr<Link> alarms_own_;  // While there is an alarm.
};

}  // namespace parley::internal::relaying

#endif  // PARLEY_REMOTE_INTERNAL_LINK_H_
