// A pool's futures as asynchronous operations of Asio's. See channels/asio.h.
//
// Only those who include this need Asio.

#ifndef PARLEY_POOL_ASIO_H_
#define PARLEY_POOL_ASIO_H_

#include <utility>

#include "parley/base/wait.h"
#include "parley/channels/asio.h"
#include "parley/pool/internal/task_calls.h"
#include "parley/pool/pool.h"

namespace parley {
inline namespace PARLEY_ASIO_NAMESPACE {

// Completes with what get() gives, or take() if the value cannot be copied; for that, move the
// future in. What the task threw leaves run().
template <typename T, internal::AsioToken Token>
auto async_get(Future<T> future, const Wait& wait, Token&& token) {
  return internal::PARLEY_ASIO_NAMESPACE::initiate(
      internal::IfCompleted::kGivesBack,
      [own = std::move(future)]() mutable { return internal::tasks::future_call(std::move(own)); },
      wait, std::forward<Token>(token));
}
template <typename T, internal::AsioToken Token>
auto async_get(Future<T> future, Token&& token) {
  return parley::async_get(std::move(future), Wait(), std::forward<Token>(token));
}

}  // namespace PARLEY_ASIO_NAMESPACE
}  // namespace parley

#endif  // PARLEY_POOL_ASIO_H_
