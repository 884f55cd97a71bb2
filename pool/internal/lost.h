// Where an exception goes when nobody is there to catch it.

#ifndef PARLEY_POOL_INTERNAL_LOST_H_
#define PARLEY_POOL_INTERNAL_LOST_H_

#include <exception>
#include <functional>
#include <memory>
#include <utility>

#include "parley/base/internal/atomics.h"
#include "parley/pool/internal/count.h"
#include "parley/sync/internal/promise_core.h"

namespace parley::internal::pooling {

// Null stands for standard error.
using LostHandler = std::shared_ptr<const std::function<void(std::exception_ptr)>>;

// It lasts as long as the exception.
const char* what_in(const std::exception_ptr& exception) noexcept;

void report_lost(const LostHandler& handler, std::exception_ptr exception) noexcept;

// An exception that futures share. It is reported if it is destroyed without having been rethrown.
class Thrown final : public DeletedInTurn<Thrown> {
 public:
  Thrown(std::exception_ptr exception, LostHandler handler) noexcept
      // NOLINTNEXTLINE(bugprone-throw-keyword-missing)
      : exception_(std::move(exception)), handler_(std::move(handler)) {}
  ~Thrown();

  [[noreturn]] void rethrow();

  Count references;

 private:
  std::exception_ptr exception_;
  LostHandler handler_;
  Atomic<bool> seen_{false};  // Relaxed: the counts of references order it.
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_LOST_H_
