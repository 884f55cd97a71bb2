// A peer that is a list of frames. It answers at once, on the caller's thread.

#ifndef PARLEY_TESTS_REMOTE_SCRIPT_H_
#define PARLEY_TESTS_REMOTE_SCRIPT_H_

#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "parley/remote/client.h"
#include "parley/remote/internal/desk.h"
#include "parley/remote/internal/fields.h"
#include "parley/remote/internal/shape.h"

namespace parley::test {

namespace relaying = internal::relaying;

using Frames = std::vector<std::string>;

struct Heard {
  std::string bytes;
  std::optional<absl::Status> end;
};

// Among the frames, it stands for a field that the script must hear before it goes on.
inline const std::string kListen;

// Its stream ends after the last frame.
class Script final : public relaying::Stream {
 public:
  Script(relaying::Link& link, const Frames& frames, std::shared_ptr<Heard> heard)
      : link_(link), frames_(frames.begin(), frames.end()), heard_(std::move(heard)) {}

  void read() noexcept override {
    for (; fields_ > 0 && must_listen(); --fields_) frames_.pop_front();
    is_listening_ = must_listen();
    if (is_listening_) return;
    std::optional<std::string> frame;
    if (!frames_.empty()) frame = std::move(frames_.front()), frames_.pop_front();
    link_.on_read(std::move(frame));
  }
  void write(relaying::Pieces frame) noexcept override {
    const std::string bytes = absl::StrJoin(frame, "");
    for (std::string_view rest = bytes; relaying::take_field(rest);) ++fields_;
    heard_->bytes += bytes;
    link_.on_written(true);
    if (is_listening_) read();
  }
  void release(const absl::Status& status) noexcept override {
    heard_->end = status;
    link_.on_done(absl::OkStatus());
  }
  void abort() noexcept override {}

 private:
  bool must_listen() const { return !frames_.empty() && frames_.front() == kListen; }

  relaying::Link& link_;
  std::size_t fields_ = 0;
  bool is_listening_ = false;
  std::deque<std::string> frames_;
  const std::shared_ptr<Heard> heard_;
};

// A server of `protocol`, under the name "it", that a scripted client has called.
class ScriptedCall {
 public:
  ScriptedCall(const Protocol& protocol, const Frames& frames, const remote::Limits& limits = {})
      : desk_(std::make_shared<relaying::Desk>(limits)) {
    const auto sessions = desk_->offer("it", protocol, {}, std::source_location::current());
    const std::shared_ptr<relaying::Link> link = desk_->answer("a script").value();
    link->start(std::make_unique<Script>(*link, frames, heard_));
    session = sessions.value().try_recv().value_or(Session());
  }

  // Ends the session, and waits until the client has heard all.
  const Heard& finish() {
    session = {};
    if (desk_ != nullptr) std::exchange(desk_, nullptr)->close();
    return *heard_;
  }
  ~ScriptedCall() { finish(); }

  Session session;

 private:
  std::shared_ptr<relaying::Desk> desk_;
  const std::shared_ptr<Heard> heard_ = std::make_shared<Heard>();
};

// A client of a scripted server. `heard` is whole once it and its session have gone.
inline remote::Client scripted_client(Frames frames, std::shared_ptr<Heard> heard) {
  struct Scripted final : relaying::Dialler {
    Scripted(Frames all, std::shared_ptr<Heard> kept)
        : Dialler("a script", {}), frames(std::move(all)), heard(std::move(kept)) {}
    ~Scripted() override { outlast_streams(); }

    void start(const std::shared_ptr<relaying::Link>& link, std::string hello) override {
      link->start(std::make_unique<Script>(*link, frames, heard), std::move(hello));
    }

    Frames frames;
    std::shared_ptr<Heard> heard;
  };
  return internal::Access::adopt<remote::Client>(
      std::make_shared<Scripted>(std::move(frames), std::move(heard)));
}

// Fields of frames.

inline std::string hello_for(const Protocol& protocol) {
  std::string out;
  relaying::put_hello(out, {.protocol = "it", .shape = relaying::shape_of(protocol).value()});
  return out;
}

inline std::string label_step(std::string_view label) {
  std::string out;
  relaying::put_choice(out, label);
  return out;
}

inline std::string bytes_step(std::string_view type, std::string_view bytes) {
  std::string out;
  relaying::put_message_head(out, type, bytes.size());
  return out += bytes;
}

template <typename T>
std::string encoded(const T& value) {
  std::string bytes;
  Codec<T>::encode(value, bytes);
  return bytes;
}

template <typename T>
std::string value_step(const T& value) {
  return bytes_step(Codec<T>::name(), encoded(value));
}

inline std::string farewell(const relaying::Farewell& last) {
  std::string out;
  relaying::put_farewell(out, last);
  return out;
}

// The reason in what was heard, or OK if there is none.
inline absl::Status reason_in(const Heard& heard) {
  const auto contents = relaying::read_frame(heard.bytes, SIZE_MAX).value();
  return contents.farewell ? contents.farewell->reason : absl::OkStatus();
}

}  // namespace parley::test

#endif  // PARLEY_TESTS_REMOTE_SCRIPT_H_
