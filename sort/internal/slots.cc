#include "parley/sort/internal/slots.h"

#include <sys/mman.h>

#include <cerrno>
#include <cstdint>

#include "absl/strings/str_cat.h"

namespace parley::internal::sorting {
namespace {

constexpr std::size_t kHugePage = std::size_t{2} << 20;

// Faulting a large buffer in by small pages takes as long as several merge passes. Advice would
// outlast a block of the heap, so such a buffer is a mapping of its own.
bool is_mapped(std::size_t bytes, std::align_val_t alignment) {
  return bytes >= 2 * kHugePage && static_cast<std::size_t>(alignment) <= kHugePage;
}

std::size_t whole_huge_pages(std::size_t bytes) {
  return (bytes + kHugePage - 1) / kHugePage * kHugePage;
}

std::byte* map_huge_pages(std::size_t bytes) {
  void* const mapped =
      mmap(nullptr, bytes + kHugePage, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) return nullptr;
  const std::size_t before = -reinterpret_cast<std::uintptr_t>(mapped) % kHugePage;
  std::byte* const memory = static_cast<std::byte*>(mapped) + before;
  if (before != 0) munmap(mapped, before);
  munmap(memory + bytes, kHugePage - before);
#ifdef MADV_HUGEPAGE
  madvise(memory, bytes, MADV_HUGEPAGE);  // Only a hint, so it may fail.
#endif
  return memory;
}

}  // namespace

std::byte* allocate_slots(std::size_t bytes, std::align_val_t alignment) {
  const int error = errno;
  void* const memory = is_mapped(bytes, alignment) ? map_huge_pages(whole_huge_pages(bytes))
                                                   : ::operator new(bytes, alignment, std::nothrow);
  errno = error;
  return static_cast<std::byte*>(memory);
}

void free_slots(std::byte* memory, std::size_t bytes, std::align_val_t alignment) noexcept {
  if (memory != nullptr && is_mapped(bytes, alignment)) {
    munmap(memory, whole_huge_pages(bytes));
  } else {
    ::operator delete(memory, alignment);
  }
}

absl::Status no_memory_error(std::size_t bytes) {
  return absl::ResourceExhaustedError(
      absl::StrCat("the sort could not allocate ", bytes, " bytes of working memory"));
}

}  // namespace parley::internal::sorting
