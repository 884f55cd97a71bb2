#include "parley/protocols/internal/observer.h"

#include <atomic>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/exceptions.h"
#include "parley/protocols/internal/describe.h"
#include "parley/protocols/internal/log.h"

namespace parley::internal {

struct SessionCount {
  std::atomic<std::uint64_t> made = 0;
};

std::array<std::unique_ptr<Observer>, 2> Observer::make(const SessionOptions& options,
                                                        const std::source_location& creator) {
  const bool registered = registry_is_enabled();
  if (!registered && options.history == 0 && options.trace == nullptr) return {};
  const SessionInfo info = {
      .id = ++lasting<SessionCount>().made, .name = options.name, .made_at = creator};
  return {std::make_unique<Observer>(options, info, 0, registered),
          std::make_unique<Observer>(options, info, 1, registered)};
}

Observer::Observer(const SessionOptions& options, SessionInfo info, std::size_t end,
                   bool registered)
    : prefix_(absl::StrCat(escape(options.name), " #", info.id, ": ")),
      role_(escape(options.roles[end])),
      peer_role_(escape(options.roles[1 - end])),
      history_size_(options.history),
      trace_(options.trace != nullptr ? options.trace->log_ : nullptr) {
  info.role = options.roles[end];
  if (registered) registration_.emplace(std::move(info), end);
}

void Observer::step(bool sent, bool choice, const std::string& what,
                    const std::source_location& caller) noexcept {
  attempt([&] {
    const char* verb = choice ? (sent ? "chose " : "was offered ") : (sent ? "sent " : "received ");
    const std::string line =
        absl::StrCat(verb, what, " at ", caller.file_name(), ":", caller.line());
    history_.push_back(line);
    if (history_.size() > history_size_) history_.pop_front();
    if (trace_ == nullptr) return;
    if (sent) trace_->add({role_, peer_role_, what, /*ends_session=*/false});
    log(Level::kInfo, absl::StrCat(prefix_, role_, " ", line));
  });
}

void Observer::leave(const std::string& how) noexcept {
  registration_.reset();
  if (trace_ == nullptr) return;
  attempt([&] {
    if (!how.empty()) trace_->add({role_, peer_role_, how, /*ends_session=*/true});
    log(Level::kInfo, absl::StrCat(prefix_, role_, " ", how.empty() ? "finished" : how));
  });
}

std::string Observer::history() const {
  std::string text = history_.empty() ? "" : "\n  its last steps:";
  for (const std::string& line : history_) absl::StrAppend(&text, "\n    ", line);
  return text;
}

}  // namespace parley::internal
