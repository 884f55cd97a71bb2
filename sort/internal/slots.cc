#include "parley/sort/internal/slots.h"

#include <cerrno>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/platform.h"

namespace parley::internal::sorting {
namespace {

// Faulting a large buffer in by small pages takes as long as several merge passes. Advice would
// outlast a block of the heap, so such a buffer is a mapping of its own.
bool is_mapped(std::size_t bytes, std::align_val_t alignment) {
  return bytes >= 2 * kHugePage && static_cast<std::size_t>(alignment) <= kHugePage;
}

}  // namespace

std::byte* allocate_slots(std::size_t bytes, std::align_val_t alignment) {
  if (bytes > PTRDIFF_MAX) return nullptr;
  const int error = errno;
  void* const memory = is_mapped(bytes, alignment) ? map_huge_pages(bytes)
                                                   : ::operator new(bytes, alignment, std::nothrow);
  errno = error;
  return static_cast<std::byte*>(memory);
}

void free_slots(std::byte* memory, std::size_t bytes, std::align_val_t alignment) noexcept {
  if (memory != nullptr && is_mapped(bytes, alignment)) {
    unmap_huge_pages(memory, bytes);
  } else {
    ::operator delete(memory, alignment);
  }
}

absl::Status no_memory_error(std::size_t bytes) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the sort could not allocate ", bytes, " bytes of working memory"));
}

}  // namespace parley::internal::sorting
