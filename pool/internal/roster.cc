#include "parley/pool/internal/roster.h"

#include <mutex>

namespace parley::internal::pooling {

// Here and below, relaxed where the lock or a fence orders it.
void Roster::Entry::try_to_lower_attention() noexcept {
  attention_.store(false, std::memory_order_relaxed);
  full_fence();  // A survey sees it lowered, or is seen here.
  if (!listed_.load(std::memory_order_relaxed)) raise_attention();
}

Roster::Entry& Roster::at(std::size_t position) const noexcept {
  return *arrays_.back()[position].entry.load(std::memory_order_relaxed);
}

void Roster::put(std::size_t position, Entry& entry) noexcept {
  entry.position_ = position;
  entry.listed_.store(true, std::memory_order_relaxed);
  arrays_.back()[position].entry.store(&entry, std::memory_order_release);  // Pairs with sample().
}

void Roster::reserve(std::size_t entries) {
  const std::lock_guard guard(lock_);
  if (entries <= capacity_) return;
  const std::size_t capacity = std::max(entries, 2 * capacity_);
  auto slots = std::make_unique<Slot[]>(capacity);
  for (std::size_t i = count_.load(std::memory_order_relaxed); i-- > 0;) {
    slots[i].entry.store(&at(i), std::memory_order_relaxed);
  }
  arrays_.push_back(std::move(slots));
  capacity_ = capacity;
  slots_.store(arrays_.back().get(), std::memory_order_release);  // Pairs with sample().
}

void Roster::list(Entry& entry) noexcept {
  full_fence();  // Pairs with survey().
  if (entry.listed_.load(std::memory_order_relaxed)) return;
  const std::lock_guard guard(lock_);
  if (entry.listed_.load(std::memory_order_relaxed)) return;
  const std::size_t count = count_.load(std::memory_order_relaxed);
  put(count, entry);
  count_.store(count + 1, std::memory_order_release);  // Pairs with sample().
}

void Roster::remove(Entry& entry) noexcept {
  const std::lock_guard guard(lock_);
  if (!entry.listed_.load(std::memory_order_relaxed)) return;
  const std::size_t last = count_.load(std::memory_order_relaxed) - 1;
  put(entry.position_, at(last));
  count_.store(last, std::memory_order_release);  // Pairs with sample().
  entry.listed_.store(false, std::memory_order_relaxed);
  entry.raise_attention();
}

Kinds Roster::survey(Kinds wanted, const Entry* own) noexcept {
  const std::lock_guard guard(lock_);
  const std::size_t count = count_.load(std::memory_order_relaxed);
  Kinds found = 0;
  std::size_t passed = count;
  while (passed > 0 && ((found |= at(passed - 1).work()) & wanted) == 0) --passed;
  if (passed == count) return found;

  for (std::size_t i = passed; i < count; ++i)
    at(i).listed_.store(false, std::memory_order_relaxed);
  full_fence();  // Pairs with list() and try_to_lower_attention().
  bool unfenced = false;
  for (std::size_t i = passed; i < count; ++i) unfenced |= at(i).raise_attention() && &at(i) != own;
  if (unfenced && skip_fences_) heavy_fence();

  std::size_t kept = passed;
  for (std::size_t i = passed; i < count; ++i) {
    const Kinds kinds = at(i).work();
    if (kinds != 0) put(kept++, at(i));
    found |= kinds;
  }
  count_.store(kept, std::memory_order_release);  // Pairs with sample().
  return found;
}

// Under the lock, so that no survey finds the attention raised before the fence is over.
void Roster::alert(Entry& entry) noexcept {
  const std::lock_guard guard(lock_);
  if (entry.raise_attention() && skip_fences_) heavy_fence();
}

}  // namespace parley::internal::pooling
