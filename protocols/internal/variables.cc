#include "parley/protocols/internal/variables.h"

#include <algorithm>

namespace parley::internal {
namespace {

const Declaration* variable_of(const Variables::Slot& slot) { return slot.variable.get(); }

}  // namespace

Variables::Slot::Slot(const Declaration& of, Word value)
    : variable(Hold<const Declaration>::share(of)),
      now(of.boxing != nullptr ? of.boxing->copy(value) : value) {}

void Variables::Slot::destroy_boxes() const noexcept {
  variable->boxing->destroy(now);
  variable->boxing->destroy(staged);
}

const Variables::Slot* Variables::search(const Declaration& variable) const noexcept {
  const auto slot = std::ranges::lower_bound(far_, &variable, {}, variable_of);
  return slot != far_.end() && variable_of(*slot) == &variable ? &*slot : nullptr;
}

// A continuation may declare a variable in every round. Nothing can read one that only this holds.
Variables::Slot& Variables::add(const Declaration& variable) {
  const auto is_free = [](const Slot& slot) { return !slot.variable || slot.variable->unique(); };
  for (Slot& slot : near_) {
    if (is_free(slot)) return slot = Slot(variable, variable.initial);
  }
  if (far_.size() == far_.capacity()) std::erase_if(far_, is_free);
  return *far_.insert(std::ranges::lower_bound(far_, &variable, {}, variable_of),
                      Slot(variable, variable.initial));
}

std::vector<const Variables::Slot*> Variables::slots() const {
  std::vector<const Slot*> all;
  for (const Slot& slot : near_) {
    if (slot.variable) all.push_back(&slot);
  }
  for (const Slot& slot : far_) all.push_back(&slot);
  return all;
}

bool Variables::same_as(const Variables& other) const {
  const auto agrees = [&](const Slot& slot) {
    if (!slot.variable) return true;
    const Declaration& variable = *slot.variable;
    const Word mine = read(variable);
    const Word theirs = other.read(variable);
    return mine == theirs || (variable.boxing != nullptr && variable.boxing->same(mine, theirs));
  };
  const auto all_agree = [&](const Variables& values) {
    return std::ranges::all_of(values.near_, agrees) && std::ranges::all_of(values.far_, agrees);
  };
  return all_agree(*this) && all_agree(other);
}

}  // namespace parley::internal
