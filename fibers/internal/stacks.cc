#include "parley/fibers/internal/stacks.h"

#include <sys/mman.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <new>
#include <utility>

#include "parley/base/internal/process.h"

namespace parley::internal::fibers {
namespace {

// As much as Linux leaves below a main thread's stack. It costs addresses and page tables. A frame
// that is larger can step over it, unless the code was compiled with -fstack-clash-protection.
constexpr std::size_t kGuard = std::size_t{1} << 20;

// MADV_GUARD_INSTALL, from Linux 6.13. It is the same on every architecture.
constexpr int kInstallGuard = 102;

constexpr std::chrono::milliseconds kPeriod(50);
constexpr std::size_t kMostFreedAtOnce = 512;

// An emulator may accept all advice and follow none.
bool advice_is_heeded() noexcept {
  const Discreet discreet;
  return madvise(nullptr, 0, -1) != 0;
}

}  // namespace

Stacks::Stacks(std::size_t size) noexcept
    : size_((size + kSmallest - 1) / kSmallest * kSmallest), marks_guards_(advice_is_heeded()) {}

// A multiple of every page size.
std::size_t Stacks::stride() const noexcept {
  return (kGuard + size_ + 0xffff) & ~std::size_t{0xffff};
}

std::byte* Stacks::stack_at(const Slab& slab, std::size_t slot) const noexcept {
  return slab.base + slot * stride() + kGuard;
}

const char* Stacks::limits() const noexcept {
  return marks_guards_ ? "memory, addresses or vm.max_map_count have run out"
                       : "memory or addresses have run out, or vm.max_map_count, at two a fiber";
}

std::byte* Stacks::take() noexcept {
  if (spare_ == nullptr) return take_vacant();
  fewest_spare_ = std::min(fewest_spare_, --spare_count_);
  return std::exchange(spare_, label(spare_).next_spare);
}

void Stacks::give_back(std::byte* stack) noexcept {
  label(stack).next_spare = std::exchange(spare_, stack);
  ++spare_count_;
}

PARLEY_NOINLINE std::byte* Stacks::take_vacant() noexcept {
  const Discreet discreet;
  const bool has_room = !slabs_.empty() && slabs_.front().taken < slabs_.front().slots;
  if (!has_room && !add_slab()) return nullptr;
  Slab& slab = slabs_.front();
  std::size_t slot = 0;
  while (slab.is_taken[slot]) ++slot;
  std::byte* stack = stack_at(slab, slot);
  if (slot == slab.opened) {
    if (!open(stack)) {
      if (slab.taken == 0) remove(slab);
      return nullptr;
    }
    ++slab.opened;
  }
  slab.is_taken[slot] = true;
  if (++slab.taken == slab.slots) slabs_.splice(slabs_.end(), slabs_, slabs_.begin());
  label(stack).slab = &slab;
  return stack;
}

// Each doubles the room, so a scheduler with few fibers takes few addresses.
bool Stacks::add_slab() noexcept {
  auto* slab = new (std::nothrow) Slab;
  if (slab == nullptr) return false;
  for (slab->slots = marks_guards_ ? std::clamp<std::size_t>(slots_, 1, kMostInSlab) : 1;
       slab->slots > 0; slab->slots /= 2) {
    void* mapping = mmap(nullptr, slab->slots * stride(), PROT_NONE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED) continue;
    slab->base = static_cast<std::byte*>(mapping);
    slots_ += slab->slots;
    slabs_.push_front(*slab);
    return true;
  }
  delete slab;
  return false;
}

void Stacks::remove(Slab& slab) noexcept {
  munmap(slab.base, slab.slots * stride());
  slots_ -= slab.slots;
  slabs_.erase(slabs_.iterator_to(slab));
  delete &slab;
}

// A marked guard gets the stack's permissions, so that both join the mapping below them. An older
// kernel refuses to mark one, as any does in locked memory.
bool Stacks::open(std::byte* stack) noexcept {
  std::byte* const guard = stack - kGuard;
  if (marks_guards_ && madvise(guard, kGuard, kInstallGuard) != 0) {
    if (errno == ENOMEM) return false;
    marks_guards_ = false;
  }
  return marks_guards_ ? mprotect(guard, stride(), PROT_READ | PROT_WRITE) == 0
                       : mprotect(stack, size_, PROT_READ | PROT_WRITE) == 0;
}

void Stacks::trim() noexcept {
  surplus_ = std::min(surplus_, fewest_spare_);
  if (surplus_ == 0) {
    if (now() < period_ends_) return;
    surplus_ = std::exchange(fewest_spare_, spare_count_);
    period_ends_ = now() + kPeriod;
  }
  const std::size_t count = std::min({surplus_, spare_count_ - kAlwaysKept, kMostFreedAtOnce});
  vacate(count);
  surplus_ = spare_count_ > kAlwaysKept ? surplus_ - count : 0;
  fewest_spare_ = std::min(fewest_spare_, spare_count_);
}

// Memory is given back last, since most of it goes with whole slabs.
void Stacks::vacate(std::size_t count) noexcept {
  const Discreet discreet;
  for (spare_count_ -= count; count > 0; --count) {
    std::byte* stack = std::exchange(spare_, label(spare_).next_spare);
    Slab& slab = *label(stack).slab;
    const std::size_t slot = static_cast<std::size_t>(stack - slab.base) / stride();
    slab.is_taken[slot] = false;
    slab.is_dirty[slot] = true;
    slabs_.splice(slabs_.begin(), slabs_, slabs_.iterator_to(slab));
    if (--slab.taken == 0) remove(slab);
  }
  for (Slab& slab : slabs_) {
    if (slab.is_dirty.none()) break;
    for (std::size_t slot = 0; slot < slab.opened; ++slot) {
      if (slab.is_dirty[slot]) madvise(stack_at(slab, slot), size_, MADV_DONTNEED);
    }
    slab.is_dirty.reset();
  }
}

}  // namespace parley::internal::fibers
