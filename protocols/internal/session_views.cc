// Using a session at another protocol, and handing it over at one.

#include <ranges>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/protocols/internal/outline.h"
#include "parley/protocols/internal/search.h"
#include "parley/protocols/internal/session_core.h"
#include "parley/protocols/session.h"

namespace parley::internal {
namespace {

// A view that its successor cannot be proved to imply goes on being checked. Of more than this
// many, the first and the latest are, so that a step does not cost more with every loan.
constexpr std::size_t kMostViews = 8;

// Of each protocol in a refusal.
constexpr std::size_t kStepsShown = 32;

bool is_at(const Walk& walk, const Position& position) {
  return !walk.owes() && walk.current().same_as(position);
}

// What a new view starts with: each variable as the lowest layer that has it does, after all that
// has been sent.
Variables values_so_far(Walk& base, std::vector<Walk>& views) {
  Variables values;
  for (Walk& view : views | std::views::reverse) values.take_from(view.future(0).variables());
  values.take_from(base.future(0).variables());
  return values;
}

// Changes `views` so that `protocol` is on top, unless the answer is no.
SubprotocolResult add_view(Walk& base, std::vector<Walk>& views, const Protocol& protocol,
                           const SearchOptions& options) {
  const Walk& top = views.empty() ? base : views.back();
  Position view(protocol);
  view.settle_with(values_so_far(base, views));
  if (is_at(top, view)) return {};

  Position start = view;
  if (!view.variables().same_as(top.current().variables())) start.make_vague();
  SubprotocolResult fits = search(top, start, options);
  if (fits.answer == SubprotocolAnswer::kNo) return fits;
  const bool proved = fits.answer == SubprotocolAnswer::kYes;
  if (proved && !top.owes() &&
      search(Walk(start), top.current(), {.compares_updates = true}).answer ==
          SubprotocolAnswer::kYes) {
    return fits;
  }
  views.reserve(views.size() + 1);
  if (proved && !views.empty()) views.pop_back();  // The new one implies it.
  std::erase_if(views, [&](const Walk& old) { return is_at(old, view); });
  if (views.size() == kMostViews) views.erase(views.begin() + kMostViews / 2);
  if (!views.empty() || !is_at(base, view)) views.emplace_back(std::move(view));
  return fits;
}

}  // namespace

absl::Status SessionCore::view_as(const Protocol& protocol) {
  if (absl::Status status = admit(); !status.ok()) return status;
  if (absl::Status status = protocol.status(); !status.ok()) return status;
  if (!status_.ok()) return absl::OkStatus();  // After the peer's cancellation, anything goes.
  std::vector<Walk> views = views_;
  const SubprotocolResult fits = add_view(base_, views, protocol, {});
  if (fits.answer == SubprotocolAnswer::kNo) {
    return absl::InvalidArgumentError(absl::StrCat(
        "a session at ", protocol_text(remainder(), kStepsShown), ", which cannot be used as ",
        protocol_text(protocol, kStepsShown), ": ", to_string(fits).substr(sizeof "no:")));
  }
  views_ = std::move(views);
  committed();
  return absl::OkStatus();
}

// Leaves the session that is handed over as it is. Returns false, and says why, if it does not fit.
bool SessionCore::plan_delegation(const Face& face, const Act& act, Plan& plan) {
  const auto misfit = [&](std::string why) {
    plan.misfit = std::move(why);
    return false;
  };
  SessionCore* other = SessionAccess::core(*static_cast<const Session*>(act.value));
  if (other == this) return misfit("sent this session over itself");
  if (other == nullptr || other->ended_ || !other->admit().ok()) {
    return misfit("delegated a session that was cancelled or moved from");
  }
  if (&other->conversation_ == &conversation_) return misfit("sent the peer's end to the peer");
  if (!other->status_.ok()) return true;
  if (std::exchange(plan.delegated, other) == nullptr) plan.views = std::vector(other->views_);
  const SubprotocolResult fits = add_view(other->base_, plan.views, face.node->second,
                                          {.have = "the session", .want = "its new holder"});
  if (fits.answer != SubprotocolAnswer::kNo) return true;
  const std::size_t steps = fits.trace.size();
  return misfit(absl::StrCat(
      "delegated a session that does not follow the protocol that the step names: ",
      steps == 0 ? "" : absl::StrCat("after ", steps, steps == 1 ? " step, " : " steps, "),
      fits.reason));
}

// Whether a session that is sent ahead of an offer is handed over at the same protocol on two ways.
bool SessionCore::delegate_alike(const Face& a, const Face& b) {
  if (!a.node->delegates) return true;
  const auto fits = [](const Face& have, const Face& want) {
    return check_subprotocol(have.node->second, want.node->second).answer != SubprotocolAnswer::kNo;
  };
  return fits(a, b) && fits(b, a);
}

void SessionCore::hand_over(Plan& plan) noexcept {
  plan.delegated->views_.swap(plan.views);
  plan.delegated->committed();
}

}  // namespace parley::internal
