#include "parley/pool/internal/lost.h"

#include <cstdio>

namespace parley::internal::pooling {

const char* what_in([[maybe_unused]] const std::exception_ptr& exception) noexcept {
#ifdef __cpp_exceptions
  try {
    std::rethrow_exception(exception);
  } catch (const std::exception& known) {
    return known.what();
  } catch (...) {
    return "it is not a std::exception";
  }
#else
  return "Parley was compiled without exceptions";
#endif
}

void report_lost(const LostHandler& handler, std::exception_ptr exception) noexcept {
  check_user_code_may_run();
  if (handler != nullptr) return (*handler)(std::move(exception));
  std::fprintf(stderr, "parley: a task threw an exception that nobody received: %s\n",
               what_in(exception));
}

Thrown::~Thrown() {
  if (!seen_.load(std::memory_order_relaxed)) report_lost(handler_, std::move(exception_));
}

void Thrown::rethrow() {
  seen_.store(true, std::memory_order_relaxed);
  std::rethrow_exception(exception_);
}

}  // namespace parley::internal::pooling
