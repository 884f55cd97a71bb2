#include "parley/memory/internal/hazard_slots.h"

#include <bit>
#include <memory>
#include <utility>

#include "absl/cleanup/cleanup.h"

namespace parley::internal {
namespace {

void visit_slots(const SlotBlock& block, absl::FunctionRef<void(const HazardSlot&)> visit) {
  // Acquire pairs with give_back(): the reader of a slot that is passed over has finished.
  for (auto left = block.taken.load(std::memory_order_acquire); left != 0; left &= left - 1) {
    visit(block.slots[std::countr_zero(left)]);
  }
}

void visit_below(const SlotBlock& block, absl::FunctionRef<void(const HazardSlot&)> visit) {
  for (const Atomic<SlotBlock*>& link : block.children) {
    if (const SlotBlock* child = link.load()) {
      visit_slots(*child, visit);
      visit_below(*child, visit);
    }
  }
}

}  // namespace

HazardSlot* SlotBlock::try_take() noexcept {
  // Acquire pairs with give_back(). The relaxed load is a guess.
  for (std::uint32_t bits = taken.load(std::memory_order_relaxed);;) {
    const auto index = static_cast<unsigned>(std::countr_one(bits));
    if (index == kSlots) return nullptr;
    if (taken.compare_exchange_strong(bits, bits | 1U << index, std::memory_order_acquire)) {
      slots[index].block = this;
      return &slots[index];
    }
  }
}

// While one lives, no block that it can reach is freed.
class SlotTree::Walk {
 public:
  explicit Walk(SlotTree& tree) noexcept : tree_(tree) { tree_.walkers_.fetch_add(1); }
  Walk(const Walk&) = delete;
  Walk& operator=(const Walk&) = delete;

  // The last to leave frees what has been unlinked.
  ~Walk() {
    while (leave() && tree_.unlinked_.load() != nullptr) tree_.walkers_.fetch_add(1);
  }

 private:
  // Returns false if that is left to another. A walker that comes after the exchange cannot reach
  // these blocks.
  bool leave() noexcept {
    const bool may_free = tree_.unlinked_.load() != nullptr && tree_.walkers_.load() == 1;
    SlotBlock* blocks = may_free ? tree_.unlinked_.exchange(nullptr) : nullptr;
    const bool last = tree_.walkers_.fetch_sub(1) == 1;
    const bool put_back = !last && blocks != nullptr;
    while (blocks != nullptr) {
      SlotBlock* block = std::exchange(blocks, blocks->next_unlinked);
      last ? delete block : tree_.free_later(block);
    }
    return last || put_back;
  }

  SlotTree& tree_;
};

HazardSlot* SlotTree::take() {
  HazardSlot* slot = root_.try_take();
  if (slot != nullptr) return slot;
  const Walk walk(*this);
  SlotBlock* block = &root_;
  block->users.fetch_add(1);
  absl::Cleanup undo = [&] { leave(block); };
  while (slot == nullptr) {
    block = enter_child(*block);
    slot = block->try_take();
  }
  std::move(undo).Cancel();
  return slot;
}

void SlotTree::give_back(HazardSlot* slot) noexcept {
  SlotBlock* block = slot->block;
  // Release pairs with try_take() and visit_slots().
  block->taken.fetch_and(~(1U << (slot - block->slots)), std::memory_order_release);
  if (block == &root_) return;
  const Walk walk(*this);
  leave(block);
}

std::size_t SlotTree::size() const noexcept {
  // Relaxed: it is an estimate.
  return static_cast<std::size_t>(std::popcount(root_.taken.load(std::memory_order_relaxed))) +
         root_.users.load(std::memory_order_relaxed);
}

void SlotTree::for_each(absl::FunctionRef<void(const HazardSlot&)> visit) {
  visit_slots(root_, visit);
  if (root_.users.load() == 0) return;
  const Walk walk(*this);
  visit_below(root_, visit);
}

// The caller is a user of `parent`, and becomes one of the child.
SlotBlock* SlotTree::enter_child(SlotBlock& parent) {
  for (;;) {
    SlotBlock* children[2] = {};
    std::size_t users[2] = {};
    for (int i = 0; i < 2; ++i) {
      children[i] = parent.children[i].load();
      if (children[i] != nullptr) users[i] = children[i]->users.load();
    }
    const int i = users[1] < users[0] ? 1 : 0;
    if (users[i] != 0) {
      if (children[i]->users.compare_exchange_strong(users[i], users[i] + 1)) return children[i];
      continue;
    }
    auto fresh = std::make_unique<SlotBlock>();
    fresh->users.store(1, std::memory_order_relaxed);  // The exchange publishes it.
    fresh->parent = &parent;
    if (parent.children[i].compare_exchange_strong(children[i], fresh.get()))
      return fresh.release();
  }
}

// Stops being a user of `block` and of those above it.
void SlotTree::leave(SlotBlock* block) noexcept {
  while (block != &root_) {
    SlotBlock* left = std::exchange(block, block->parent);
    if (left->users.fetch_sub(1) != 1) continue;
    for (Atomic<SlotBlock*>& link : block->children) {
      SlotBlock* expected = left;
      link.compare_exchange_strong(expected, nullptr);
    }
    free_later(left);
  }
  root_.users.fetch_sub(1);
}

void SlotTree::free_later(SlotBlock* block) noexcept {
  SlotBlock* first = nullptr;
  do {
    block->next_unlinked = first;
  } while (!unlinked_.compare_exchange_strong(first, block));
}

}  // namespace parley::internal
