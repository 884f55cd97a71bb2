#include "parley/sort/internal/slots.h"

#include <sys/mman.h>

#include <memory>

#include "absl/strings/str_cat.h"

namespace parley::internal::sorting {
namespace {

// Faulting a large buffer in by small pages takes as long as several merge passes.
void prefer_huge_pages([[maybe_unused]] void* memory, [[maybe_unused]] std::size_t bytes) {
#if defined(MADV_HUGEPAGE)
  constexpr std::size_t kHugePage = std::size_t{2} << 20;
  if (std::align(kHugePage, kHugePage, memory, bytes) != nullptr) {
    madvise(memory, bytes - bytes % kHugePage, MADV_HUGEPAGE);  // Only a hint, so it may fail.
  }
#endif
}

}  // namespace

std::byte* allocate_slots(std::size_t bytes, std::align_val_t alignment) {
  void* const memory = ::operator new(bytes, alignment, std::nothrow);
  if (memory != nullptr) prefer_huge_pages(memory, bytes);
  return static_cast<std::byte*>(memory);
}

absl::Status no_memory_error(std::size_t bytes) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the sort could not allocate ", bytes, " bytes of working memory"));
}

}  // namespace parley::internal::sorting
