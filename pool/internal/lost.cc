#include "parley/pool/internal/lost.h"

#include <cstdio>

namespace parley::internal::pooling {
namespace {

void print_lost(const char* what) {
  std::fprintf(stderr, "parley: a task threw an exception that nobody received: %s\n", what);
}

}  // namespace

void report_lost(const LostHandler& handler, std::exception_ptr exception) noexcept {
  check_user_code_may_run();
  if (handler != nullptr) return (*handler)(std::move(exception));
#ifdef __cpp_exceptions
  try {
    std::rethrow_exception(exception);
  } catch (const std::exception& known) {
    return print_lost(known.what());
  } catch (...) {
    return print_lost("it is not a std::exception");
  }
#else
  print_lost("Parley was compiled without exceptions");
#endif
}

Thrown::~Thrown() {
  if (!seen_.load(std::memory_order_relaxed)) report_lost(handler_, std::move(exception_));
}

void Thrown::rethrow() {
  seen_.store(true, std::memory_order_relaxed);
  std::rethrow_exception(exception_);
}

}  // namespace parley::internal::pooling
