#include "parley/channels/selector.h"

#include <algorithm>

#include "absl/cleanup/cleanup.h"

namespace parley {

// A handler that is running. If its arm is removed meanwhile, this keeps that alive.
struct Selector::Firing {
  internal::Arm* arm;
  Firing* outer;
  std::unique_ptr<internal::Arm> removed = nullptr;
};

Selector::~Selector() {
  if (firing_ != nullptr) internal::die("a Selector was destroyed by one of its own handlers");
  check_vacant();
  while (!empty()) {
    const std::unique_ptr<internal::Arm> last(candidates_.back().arm);
    candidates_.pop_back();
  }
}

std::size_t Selector::insert(std::unique_ptr<internal::Arm> arm) {
  check_vacant();
  candidates_.push_back({&arm->operation(), nullptr, next_id_});
  candidates_.back().arm = arm.release();
  return next_id_++;
}

bool Selector::remove(std::size_t id) {
  check_vacant();
  const auto place = std::ranges::find(candidates_, id, &internal::Candidate::id);
  if (place == candidates_.end()) return false;
  std::unique_ptr<internal::Arm> removed(place->arm);
  candidates_.erase(place);
  Firing* outermost = nullptr;
  for (Firing* firing = firing_; firing != nullptr; firing = firing->outer) {
    if (firing->arm == removed.get()) outermost = firing;
  }
  if (outermost != nullptr) outermost->removed = std::move(removed);
  return true;
}

void Selector::fire(const internal::Candidate& winner) {
  Firing firing = {winner.arm, firing_};
  firing_ = &firing;
  const absl::Cleanup done = [&] { firing_ = firing.outer; };
  if (!winner.arm->repeats()) remove(winner.id);
  winner.arm->fire();
}

}  // namespace parley
