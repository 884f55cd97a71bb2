#include "parley/memory/internal/pages.h"

#if defined(__linux__) && !defined(PARLEY_PORTABLE) && !defined(PARLEY_MODEL)

#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>
#include <memory>

void parley::internal::release_zeroed_pages(void* memory, std::size_t bytes) noexcept {
  const auto page = static_cast<std::size_t>(sysconf(_SC_PAGESIZE));
  if (std::align(page, page, memory, bytes) == nullptr) return;
  const int saved = errno;
  madvise(memory, bytes / page * page, MADV_DONTNEED);
  errno = saved;
}

#else

void parley::internal::release_zeroed_pages(void* /*memory*/, std::size_t /*bytes*/) noexcept {}

#endif
