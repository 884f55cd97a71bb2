#include "parley/remote/internal/link.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/escape.h"
#include "parley/base/internal/exceptions.h"
#include "parley/base/internal/process.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/alarm.h"
#include "parley/protocols/internal/log.h"

namespace parley::internal::relaying {

Link::Link(Switchboard::Seat seat, std::string peer_address, Greeter greeter)
    : seat_(std::move(seat)),
      limits_(seat_->limits()),
      peer_address_(std::move(peer_address)),
      greeter_(std::move(greeter)) {}

Link::~Link() = default;

void Link::start(std::unique_ptr<Stream> stream, std::string hello) {
  Lock lock(mutex_);
  stream_ = std::move(stream);
  if (!hello.empty()) outbox_.push_back(std::move(hello));
  set_due(limits_.handshake);
  if (absl::Status added = seat_->add(shared_from_this()); !added.ok()) cancel_both(added);
  settle(lock);
}

// What comes in.

void Link::on_read(std::optional<std::string> frame) noexcept {
  const Offstage offstage;
  Lock lock(mutex_);
  if (!frame) {
    reads_ended_ = true;
    // A client has yet to learn the call's status. A server's peer may still be listening.
    if (is_server()) heard_last_ = true;
    if (is_server() && !message_bytes_) {
      cancel_both(absl::InvalidArgumentError("the client sent no hello"));
    }
  } else if (!heard_last_ && !attempt([&] { take_in(lock, *std::move(frame)); })) {
    if (!lock) lock.lock();
    cancel_both(absl::Status(absl::StatusCode::kResourceExhausted, ""));
  }
  reading_ = false;
  settle(lock);
}

void Link::take_in(Lock& lock, std::string frame) {
  lock.unlock();
  absl::StatusOr<Contents> contents = read_frame(frame, limits_.message_bytes);
  lock.lock();
  if (heard_last_) return;
  if (!message_bytes_) {
    if (absl::Status greeted = greet(lock, contents); !greeted.ok()) return cancel_both(greeted);
  } else if (!contents.ok() || contents->hello) {
    const std::string text =
        absl::StrCat("protocol violation: the remote ", is_server() ? "client" : "server", " at ",
                     escape(peer_address_), " sent ",
                     contents.ok() ? "a second hello" : contents.status().message());
    cancel_both(violation_error(text));
    lock.unlock();
    log(Level::kError, text);
    return lock.lock();
  }
  if (heard_last_) return;
  if (contents->steps > 0 && !said_last_) {
    const bool is_short = contents->steps <= 2 && frame.size() < kLarge;
    read_is_held_ = is_short && inbox_.empty() && tidy_soon();
    inbox_bytes_ += inbox_.emplace_back(Frame{std::move(frame), contents->steps}).cost();
    inbox_steps_ += contents->steps;
  }
  if (const std::optional<Farewell>& last = contents->farewell) {
    if (!last->finished && last->received == steps_sent_ && !peer_ending_) {
      reason_in_step_ = last->reason.ok() ? absl::CancelledError() : unshared(last->reason);
    }
    note_peer_ended(last->finished ? Ending::Kind::kClosed : Ending::Kind::kCancelled,
                    last->reason);
    said_last_ = true;
  }
}

absl::Status Link::greet(Lock& lock, const absl::StatusOr<Contents>& contents) {
  if (!contents.ok() || !contents->hello) {
    return {contents.ok() ? absl::StatusCode::kInvalidArgument : contents.status().code(),
            absl::StrCat("the ", is_server() ? "client" : "server", " began with ",
                         contents.ok() ? "a frame without a hello" : contents.status().message())};
  }
  const Hello& hello = *contents->hello;
  if (is_server() ? hello.version < kVersion : hello.version != kVersion) {
    return absl::UnimplementedError(
        absl::StrCat("version ", hello.version, " of the wire format was asked for, and this ",
                     is_server() ? "server" : "client", " speaks ", kVersion));
  }
  lock.unlock();
  absl::Status status;
  is_server() ? void(status = greeter_(shared_from_this(), hello)) : accept(hello);
  lock.lock();
  return status;
}

void Link::accept(const Hello& hello) {
  const std::lock_guard guard(mutex_);
  if (said_last_) return;
  if (is_server()) put_hello(outbox_.emplace_back(), {.message_bytes = limits_.message_bytes});
  const std::uint64_t peers = hello.message_bytes > 0 ? hello.message_bytes : UINT64_MAX;
  message_bytes_ = static_cast<std::size_t>(std::min<std::uint64_t>(limits_.message_bytes, peers));
  room_.set(true);  // Its end may send before this link has settled.
  due_ = kNever;
  move_alarm();
}

std::optional<std::size_t> Link::agreed_message_bytes() const noexcept {
  const std::lock_guard guard(mutex_);
  return message_bytes_;
}

Signal& Link::news() noexcept {
  if (!news_.ready()) {
    Lock lock(mutex_);
    if (std::exchange(read_is_held_, false)) settle(lock);
  }
  return news_;
}

bool Link::take_frame(std::string& frame, bool is_due) noexcept {
  Lock lock(mutex_);
  const bool has_one = !inbox_.empty();
  if (has_one) {
    inbox_bytes_ -= inbox_.front().cost();
    inbox_steps_ -= inbox_.front().steps;
    steps_lent_ -= std::min(steps_lent_, inbox_.front().steps);
    frame.swap(inbox_.front().bytes);
    inbox_.pop_front();
  } else if (is_due && heard_last_ && !peer_ending_) {
    note_lost();
  }
  settle(lock);
  return has_one;
}

void Link::lend_room(std::size_t steps) noexcept {
  Lock lock(mutex_);
  steps_lent_ = steps;
  read_is_held_ = false;
  settle(lock);
}

// What goes out.

bool Link::put(std::string_view head, std::string& large, std::size_t steps) {
  Lock lock(mutex_);
  if (peer_ending_) return false;
  const std::size_t bytes = head.size() + large.size();
  const bool is_apart = large.size() >= kLarge;
  outbox_.reserve(outbox_.size() + 2);
  if (outbox_.empty() || outbox_.back().size() >= kLarge) outbox_.emplace_back();
  std::string& piece = outbox_.back();
  const std::size_t size = piece.size() + (is_apart ? head.size() : bytes);
  if (size > piece.capacity()) piece.reserve(std::max(size, 2 * piece.capacity()));
  piece += head;
  is_apart ? outbox_.push_back(std::move(large)) : void(piece += large);
  outbox_bytes_ += bytes;
  steps_sent_ += steps;
  if (std::exchange(read_is_held_, false) || !writing_ || outbox_bytes_ >= kWindow) settle(lock);
  return true;
}

void Link::on_written(bool ok) noexcept {
  const Offstage offstage;
  Lock lock(mutex_);
  writing_ = false;
  writes_ended_ |= !ok;
  if (!ok && is_server()) note_lost();
  settle(lock);
}

std::string Link::take_spare() noexcept {
  const std::lock_guard guard(mutex_);
  return spare_count_ > 0 ? std::move(spares_[--spare_count_]) : std::string();
}

void Link::keep_spare(std::string buffer) noexcept {
  buffer.clear();
  const std::lock_guard guard(mutex_);
  if (spare_count_ < spares_.size() && tidy_soon()) spares_[spare_count_++] = std::move(buffer);
}

// How it ends.

void Link::note_peer_ended(Ending::Kind kind, const absl::Status& reason) noexcept {
  heard_last_ = true;
  if (!peer_ending_) peer_ending_.emplace().set(kind, reason);
  if (!released_) set_due(limits_.linger);
}

void Link::note_lost() noexcept {
  absl::Status reason(absl::StatusCode::kUnavailable, "");
  attempt([&] {
    reason = absl::UnavailableError(absl::StrCat(
        "lost the client at ", peer_address_, ": it has died, fallen silent or closed its stream"));
  });
  cancel_both(reason);
}

// Before the handshake is over, there is nobody to send a farewell to.
void Link::cancel_both(const absl::Status& reason) noexcept {
  note_peer_ended(Ending::Kind::kCancelled, reason);
  if (!message_bytes_ && !said_last_) refusal_ = unshared(reason);
  say_last({.reason = reason});
}

void Link::say_last(const Farewell& farewell) noexcept {
  if (std::exchange(said_last_, true)) return;
  const bool said = message_bytes_ && attempt([&] {
                      std::string fields;
                      put_farewell(fields, farewell);
                      outbox_.push_back(std::move(fields));
                    });
  if (!said && !is_server()) {
    set_due(absl::ZeroDuration());
  } else if (!farewell.finished || is_server()) {  // A stranger must not keep a seat.
    set_due(limits_.linger);
  }
}

void Link::end(const Farewell& farewell) noexcept {
  room_.check_vacant();
  news_.check_vacant();
  std::deque<Frame> dropped;
  Lock lock(mutex_);
  say_last(farewell);
  dropped.swap(inbox_);
  inbox_bytes_ = inbox_steps_ = 0;
  settle(lock);
}

void Link::force(const absl::Status& reason) noexcept {
  const HoldJobs hold;
  Lock lock(mutex_);
  if (!said_last_) cancel_both(reason);
  set_due(limits_.linger);
  settle(lock);
}

void Link::on_failed() noexcept {
  const Offstage offstage;
  Lock lock(mutex_);
  writes_ended_ = true;
  note_lost();
  settle(lock);
}

void Link::on_done(const absl::Status& status) noexcept {
  const Offstage offstage;
  Lock lock(mutex_);
  done_ = released_ = said_last_ = true;
  absl::Status reason = status;
  attempt([&] {
    reason = status.ok() ? absl::UnavailableError(absl::StrCat("the server at ", peer_address_,
                                                               " ended the call without a word"))
                         : absl::Status(status.code(), absl::StrCat("the server at ", peer_address_,
                                                                    ": ", status.message()));
  });
  // A server's own end has gone, or already knows better.
  note_peer_ended(Ending::Kind::kCancelled, reason);
  outbox_ = {};
  decltype(spares_)().swap(spares_);
  spare_count_ = 0;
  due_ = tidy_ = kNever;
  move_alarm();
  settle(lock);
  lock.unlock();
  seat_->remove(*this);
}

const Ending* Link::peer_ending() const noexcept {
  const std::lock_guard guard(mutex_);
  return peer_ending_ ? &*peer_ending_ : nullptr;
}

std::optional<absl::Status> Link::reason_given_in_step() const {
  const std::lock_guard guard(mutex_);
  if (!reason_in_step_) return std::nullopt;
  return unshared(*reason_in_step_);
}

// Time.

// It never puts the end off.
void Link::set_due(absl::Duration from_now) noexcept {
  if (done_ || from_now == absl::InfiniteDuration()) return;
  due_ = std::min(due_, now() + absl::ToChronoNanoseconds(std::min(from_now, absl::Hours(1e6))));
  move_alarm();
}

// Returns whether that will be done.
bool Link::tidy_soon() noexcept {
  if (tidy_ == kNever && !done_) {
    tidy_ = now() + std::chrono::milliseconds(20);
    move_alarm();
  }
  return !done_ && alarms_own_ != nullptr;
}

// One that is going off sets the next itself.
void Link::move_alarm() noexcept {
  if (alarms_own_ == nullptr || clear_alarm(alarm_, *this)) set_next_alarm();
}

// The caller has a reference. Without a thread for alarms, there is no time limit.
void Link::set_next_alarm() noexcept {
  alarms_own_ = nullptr;
  alarm_ = std::min(due_, tidy_);
  if (alarm_ != kNever && attempt([&] { set_alarm(alarm_, *this); })) {
    alarms_own_ = shared_from_this();
  }
}

void Link::wake() noexcept {
  std::shared_ptr<Link> self;
  decltype(spares_) freed;
  const HoldJobs hold;
  Lock lock(mutex_);
  self = std::move(alarms_own_);
  freed.swap(spares_);
  spare_count_ = 0;
  read_is_held_ = false;
  tidy_ = kNever;
  now() < due_ ? set_next_alarm() : note_overdue(lock);
  settle(lock);
}

void Link::note_overdue(Lock& lock) noexcept {
  due_ = kNever;
  if (message_bytes_ || said_last_) {
    const bool has_sent = steps_sent_ > 0;
    lock.unlock();
    attempt([&] {
      if (!has_sent) return;
      log(Level::kError,
          absl::StrCat("the peer at ", escape(peer_address_),
                       " has not taken a session's last messages within ",
                       absl::FormatDuration(limits_.linger), ", so they are dropped"));
    });
    const Discreet discreet;
    stream_->abort();
    return lock.lock();
  }
  absl::Status late(absl::StatusCode::kDeadlineExceeded, "");
  attempt([&] {
    late = absl::DeadlineExceededError(absl::StrCat("the handshake with ", peer_address_,
                                                    " took longer than ",
                                                    absl::FormatDuration(limits_.handshake)));
  });
  cancel_both(late);
}

// What has become due.

Waker* Link::claim_waker() noexcept {
  const bool has_ended = peer_ending_.has_value();
  Waker* waker = news_.set(!inbox_.empty() || heard_last_);
  if (waker == nullptr) waker = room_.set(outbox_bytes_ < kWindow || has_ended);
  return waker != nullptr ? waker : opening_.set(message_bytes_.has_value() || has_ended);
}

// Returns false if there is none to make.
bool Link::make_next_call(Lock& lock) noexcept {
  const auto call = [&](const auto& with_stream) {
    lock.unlock();
    {
      const Discreet discreet;
      with_stream();
    }
    lock.lock();
    return true;
  };
  if (released_ || stream_ == nullptr) return false;
  if (!writing_ && !writes_ended_ && !outbox_.empty()) {
    writing_ = true;
    outbox_bytes_ = 0;
    Pieces frame = std::exchange(outbox_, {});
    return call([&] { stream_->write(std::move(frame)); });
  }
  if (is_server() ? said_last_ && !writing_ : reads_ended_) {
    released_ = true;
    return call([&, status = unshared(refusal_)] { stream_->release(status); });
  }
  // After a failed write little more can come, and the cause comes last.
  const bool has_room = inbox_bytes_ < kWindow || inbox_steps_ < steps_lent_ || writes_ended_;
  const bool is_wanted = (has_room && !read_is_held_) || said_last_ || heard_last_;
  if (reading_ || reads_ended_ || !is_wanted) return false;
  reading_ = true;
  return call([&] { stream_->read(); });
}

void Link::settle(Lock& lock) noexcept {
  for (bool calls = false;;) {
    if (Waker* const waker = claim_waker()) {
      lock.unlock();
      waker->wake();
      lock.lock();
    } else if (!calls && calling_) {
      return;
    } else if (calls = calling_ = true; !make_next_call(lock)) {
      calling_ = false;
      return;
    }
  }
}

}  // namespace parley::internal::relaying
