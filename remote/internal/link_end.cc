#include "parley/remote/internal/link_end.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"
#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/describe.h"

namespace parley::internal::relaying {

LinkEnd::~LinkEnd() {
  if (!ended_) end(Ending::Kind::kDestroyed, absl::OkStatus(), /*chosen=*/false);
}

absl::StatusOr<Session> LinkEnd::open(std::unique_ptr<LinkEnd> end, std::string_view name,
                                      const Protocol& protocol, bool dual, SessionOptions options,
                                      const Caller& caller) {
  const std::optional<std::size_t> agreed = end->link_->agreed_message_bytes();
  if (!agreed) return end->peer_ending()->status();
  end->message_bytes_ = *agreed;
  if (options.name == SessionOptions().name) options.name = name;
  return SessionAccess::connect(protocol, dual, std::move(end), options, caller);
}

std::string_view LinkEnd::name_of(const Coding& coding) {
  for (const auto& [known, name] : names_) {
    if (known == &coding) return name;
  }
  return names_.emplace_back(&coding, coding.name()).second;
}

// An idle session keeps little.
void LinkEnd::put_away(std::string& buffer) noexcept {
  constexpr std::size_t kMostKept = 4096;
  if (buffer.capacity() <= kMostKept) return buffer.clear();
  std::string taken;
  taken.swap(buffer);
  if (taken.capacity() >= Link::kLarge) link_->keep_spare(std::move(taken));
}

// Only the last can be a message.
absl::StatusOr<bool> LinkEnd::send(std::span<const Act> acts) {
  const absl::Cleanup clear = [this] { put_away(value_); };
  const Manifest* const manifest = acts.back().manifest;
  if (manifest != nullptr) {
    if (manifest->coding == nullptr) return no_codec_error(*manifest->type);
    if (sent_large_) value_ = link_->take_spare();
    manifest->coding->encode(acts.back().value, value_);
    sent_large_ = value_.size() >= Link::kLarge;
  }
  if (value_.size() > message_bytes_) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "this ", type_name(*manifest->type), " takes ", value_.size(),
        " bytes, and the smaller of the two ends' Limits::message_bytes is ", message_bytes_));
  }
  const std::pair alone(acts.size() == 1 ? manifest : nullptr, value_.size());
  if (alone.first == nullptr || alone != head_is_of_) {
    head_is_of_ = {};
    if (absl::Status written = write_head(acts); !written.ok()) return written;
    head_is_of_ = alone;
  }
  return link_->put(head_, value_, acts.size());
}

absl::Status LinkEnd::write_head(std::span<const Act> acts) {
  head_.clear();
  for (const Act& act : acts) {
    const std::string_view name =
        act.manifest != nullptr ? name_of(*act.manifest->coding) : act.label;
    if (absl::Status named = check_name(name); !named.ok()) return named;
    act.manifest != nullptr ? put_message_head(head_, name, value_.size())
                            : put_choice(head_, name);
  }
  return absl::OkStatus();
}

WaitSource& LinkEnd::news() noexcept {
  if (front_) return at_hand_;
  return link_->news();
}

std::optional<Arrival> LinkEnd::front(bool is_due) noexcept {
  if (!front_ && link_->take_frame(frame_, is_due)) front_ = take_step(rest_ = frame_);
  return front_;
}

void LinkEnd::pop() noexcept {
  ++received_;
  front_ = take_step(rest_);
  if (!front_) put_away(frame_);
}

void LinkEnd::end(Ending::Kind kind, const absl::Status& reason, bool chosen) noexcept {
  ended_ = true;
  if (process_.inherited()) return leave_to_parent(link_);
  link_->end({.finished = kind == Ending::Kind::kClosed,
              .reason = reason,
              .received = chosen ? std::optional(received_) : std::nullopt});
}

}  // namespace parley::internal::relaying
