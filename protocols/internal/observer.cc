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
                                                        std::size_t capacity,
                                                        const Caller& creator) {
  const bool registered = registry_is_enabled();
  if (!registered && options.trace == nullptr) return {};
  const SessionInfo info = {
      .id = ++lasting<SessionCount>().made, .name = options.name, .made_at = creator};
  return {std::make_unique<Observer>(options, info, 0, capacity, registered),
          std::make_unique<Observer>(options, info, 1, capacity, registered)};
}

Observer::Observer(const SessionOptions& options, SessionInfo info, std::size_t end,
                   std::size_t capacity, bool registered)
    : prefix_(absl::StrCat(escape(options.name), " #", info.id, ": ")),
      role_(escape(options.roles[end])),
      peer_role_(escape(options.roles[1 - end])),
      trace_(options.trace != nullptr ? options.trace->log_ : nullptr) {
  info.role = options.roles[end];
  if (registered) registration_.emplace(std::move(info), end, capacity);
}

void Observer::draft(const Act& act, std::size_t offset) noexcept {
  if (trace_ == nullptr) return;
  Note& note = drafts_[offset] = {.choice = act.manifest == nullptr, .what = {}};
  attempt(
      [&] { note.what = note.choice ? quote(act.label) : value_text(*act.manifest, act.value); });
}

void Observer::commit(bool sent, std::size_t offset, const Caller& caller) noexcept {
  if (registration_.has_value()) registration_->count_message(sent);
  if (trace_ == nullptr) return;
  attempt([&] {
    const Note& note = drafts_[offset];
    if (sent) trace_->add({role_, peer_role_, note.what, /*ends_session=*/false});
    if (!sent && traces_receives_) {
      trace_->add({peer_role_, role_, note.what, /*ends_session=*/false});
    }
    log(Level::kInfo,
        absl::StrCat(prefix_, role_, " ", step_line(sent, note.choice, note.what, caller)));
  });
}

void Observer::leave(std::string_view how) noexcept {
  registration_.reset();
  if (trace_ == nullptr) return;
  attempt([&] {
    const std::string text(how.empty() ? "finished" : how);
    if (!how.empty()) trace_->add({role_, peer_role_, text, /*ends_session=*/true});
    log(Level::kInfo, absl::StrCat(prefix_, role_, " ", text));
  });
}

}  // namespace parley::internal
