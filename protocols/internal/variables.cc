#include "parley/protocols/internal/variables.h"

#include <algorithm>

namespace parley::internal {

Variables::Slot::Slot(const Declaration& of, Word value) noexcept
    : variable(Hold<const Declaration>::share(of)),
      now(of.same_box != nullptr ? to_word(Hold<Part>::share(*from_word<Part*>(value)).give_up())
                                 : value) {}

void Variables::Slot::destroy_boxes() const noexcept {
  for (const Word box : {now, staged}) {
    if (box != 0) release(*from_word<Part*>(box));
  }
}

// Stops at the first for which `visit` is false, and returns whether there was none.
template <typename Visit>
bool Variables::all_slots(Visit visit) const {
  return std::ranges::all_of(near_,
                             [&](const Slot& slot) { return !slot.variable || visit(slot); }) &&
         (far_ == nullptr ||
          std::ranges::all_of(far_->slots, [&](const auto& entry) { return visit(entry.second); }));
}

const Variables::Slot* Variables::search(const Declaration& variable) const noexcept {
  const auto entry = far_->slots.find(&variable);
  return entry != far_->slots.end() ? &entry->second : nullptr;
}

// A continuation may declare a variable in every round. Nothing can read one that only this holds.
Variables::Slot& Variables::add(const Declaration& variable) {
  const auto is_free = [](const Slot& slot) { return !slot.variable || slot.variable->unique(); };
  for (Slot& slot : near_) {
    if (is_free(slot)) return slot = Slot(variable, variable.initial);
  }
  if (far_ == nullptr) far_ = std::make_unique<Far>();
  if (far_->slots.size() > 2 * far_->swept_size) {
    std::erase_if(far_->slots, [&](const auto& entry) { return is_free(entry.second); });
    far_->swept_size = far_->slots.size();
  }
  return far_->slots.try_emplace(&variable, variable, variable.initial).first->second;
}

std::vector<const Variables::Slot*> Variables::slots() const {
  std::vector<const Slot*> all;
  all_slots([&](const Slot& slot) { return all.emplace_back(&slot) != nullptr; });
  return all;
}

bool Variables::same_as(const Variables& other) const {
  const auto agrees = [&](const Slot& slot) {
    const Declaration& variable = *slot.variable;
    const Word mine = read(variable);
    const Word theirs = other.read(variable);
    return mine == theirs || (variable.same_box != nullptr && variable.same_box(mine, theirs));
  };
  return all_slots(agrees) && other.all_slots(agrees);
}

std::uint64_t Variables::hash() const noexcept {
  std::uint64_t sum = 0;
  all_slots([&](const Slot& slot) {
    const Declaration& variable = *slot.variable;
    if (variable.same_box == nullptr && slot.now != variable.initial) {
      sum += mix(to_word(&variable), slot.now);
    }
    return true;
  });
  return sum;
}

void Variables::take_from(const Variables& other) {
  other.all_slots([&](const Slot& theirs) {
    slot(*theirs.variable) = theirs;
    return true;
  });
}

}  // namespace parley::internal
