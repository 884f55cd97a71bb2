#include "parley/fibers/internal/stacks.h"

#include <sys/mman.h>

#include <algorithm>
#include <chrono>
#include <utility>

namespace parley::internal::fibers {
namespace {

// It costs only addresses. A frame that is larger can step over it, unless the code was compiled
// with -fstack-clash-protection. Also a multiple of every page size.
constexpr std::size_t kGuard = std::size_t{64} * 1024;

constexpr std::chrono::milliseconds kPeriod(50);

}  // namespace

Stacks::Stacks(std::size_t size) noexcept : size_((size + kSmallest - 1) / kSmallest * kSmallest) {}

// At the top, which is in memory anyway.
std::byte*& Stacks::link(std::byte* stack) const noexcept {
  return reinterpret_cast<std::byte**>(stack + size_)[-1];
}

std::byte* Stacks::take() noexcept {
  if (spare_ != nullptr) {
    fewest_spare_ = std::min(fewest_spare_, --spare_count_);
    return std::exchange(spare_, link(spare_));
  }
  void* mapping = mmap(nullptr, kGuard + size_, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
  if (mapping == MAP_FAILED) return nullptr;
  std::byte* stack = static_cast<std::byte*>(mapping) + kGuard;
  if (mprotect(stack, size_, PROT_READ | PROT_WRITE) == 0) return stack;
  munmap(mapping, kGuard + size_);
  return nullptr;
}

void Stacks::give_back(std::byte* stack) noexcept {
  link(stack) = std::exchange(spare_, stack);
  ++spare_count_;
}

void Stacks::end_period() noexcept {
  if (now() < period_ends_) return;
  trim(std::max(kAlwaysKept, spare_count_ - fewest_spare_));
  fewest_spare_ = spare_count_;
  period_ends_ = now() + kPeriod;
}

void Stacks::trim(std::size_t keep) noexcept {
  for (; spare_count_ > keep; --spare_count_) {
    munmap(std::exchange(spare_, link(spare_)) - kGuard, kGuard + size_);
  }
}

}  // namespace parley::internal::fibers
