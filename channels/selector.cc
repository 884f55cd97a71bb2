#include "parley/channels/selector.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"

namespace parley {

void Selector::check_idle() const noexcept {
  if (waiting()) internal::die("a Selector was changed or destroyed while a select waited in it");
}

std::size_t Selector::insert(std::shared_ptr<internal::Arm> arm, bool once) {
  check_idle();
  candidates_.push_back({&arm->operation(), arm.get(), next_id_});
  absl::Cleanup if_it_throws = [&] { candidates_.pop_back(); };
  arms_.push_back({next_id_, std::move(arm), once});
  std::move(if_it_throws).Cancel();
  return next_id_++;
}

std::vector<Selector::Owned>::iterator Selector::find(std::size_t id) {
  const auto place = std::ranges::lower_bound(arms_, id, {}, &Owned::id);
  return place != arms_.end() && place->id == id ? place : arms_.end();
}

bool Selector::remove(std::size_t id) {
  check_idle();
  const auto place = find(id);
  if (place == arms_.end()) return false;
  // Its handler's destructor may use this selector.
  const std::shared_ptr<internal::Arm> removed = std::move(place->arm);
  arms_.erase(place);
  std::erase_if(candidates_, [&](const internal::Candidate& arm) { return arm.id == id; });
  return true;
}

void Selector::fire(const internal::Candidate& winner) {
  const Owned owned = *find(winner.id);
  if (owned.once) remove(winner.id);
  owned.arm->fire();
}

}  // namespace parley
