#include "parley/fibers/internal/stacks.h"

#include <sys/mman.h>

#include <utility>

#include "absl/strings/str_cat.h"

namespace parley::internal::fibers {
namespace {

// It costs only addresses. A frame that is larger can step over it, unless the code was compiled
// with -fstack-clash-protection. Also a multiple of every page size.
constexpr std::size_t kGuard = std::size_t{64} * 1024;

}  // namespace

Stacks::Stacks(std::size_t size, std::size_t most) noexcept
    : size_((size + kSmallest - 1) / kSmallest * kSmallest), most_(most) {}

// At the top, which is in memory anyway.
std::byte*& Stacks::link(std::byte* stack) const noexcept {
  return reinterpret_cast<std::byte**>(stack + size_)[-1];
}

absl::StatusOr<std::byte*> Stacks::take() {
  if (spare_ != nullptr) {
    --spare_count_;
    return std::exchange(spare_, link(spare_));
  }
  if (mapped_ == most_) {
    return absl::ResourceExhaustedError(
        absl::StrCat("this scheduler has ", most_, " fibers, which is its max_fibers"));
  }
  void* mapping = mmap(nullptr, kGuard + size_, PROT_NONE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
  if (mapping != MAP_FAILED) {
    std::byte* stack = static_cast<std::byte*>(mapping) + kGuard;
    if (mprotect(stack, size_, PROT_READ | PROT_WRITE) == 0) {
      ++mapped_;
      return stack;
    }
    munmap(mapping, kGuard + size_);
  }
  return absl::ResourceExhaustedError(
      absl::StrCat("cannot map a stack of ", size_, " bytes for fiber number ", mapped_ + 1,
                   ": memory or addresses have run out, or vm.max_map_count, at two a fiber"));
}

void Stacks::give_back(std::byte* stack) noexcept {
  link(stack) = std::exchange(spare_, stack);
  ++spare_count_;
}

void Stacks::trim(std::size_t keep) noexcept {
  for (; spare_count_ > keep; --spare_count_, --mapped_) {
    munmap(std::exchange(spare_, link(spare_)) - kGuard, kGuard + size_);
  }
}

}  // namespace parley::internal::fibers
