// A Promise or a Future as a Selectable.

#ifndef PARLEY_CHANNELS_INTERNAL_PROMISE_WAIT_H_
#define PARLEY_CHANNELS_INTERNAL_PROMISE_WAIT_H_

#include <optional>
#include <utility>

#include "absl/status/status.h"
#include "parley/channels/internal/selectable.h"
#include "parley/sync/promise.h"

namespace parley::internal {

// Its result refers to the handle's own value, so T need not be copyable.
template <typename T, typename Handle = Promise<T>>
class PromiseWait final : public WhenReady {
 public:
  using Result = const Outcome<T>&;

  explicit PromiseWait(Handle handle) noexcept : handle_(std::move(handle)) {}
  PromiseWait(PromiseWait&& other) noexcept : handle_(std::move(other.handle_)) {}

  Result finish() {
    absl::Status status = handle_.wait();
    if (status.ok()) return handle_.value();
    return failure_ = std::move(status);
  }

 private:
  WaitSource* source() override {
    if (handle_.ready()) return nullptr;
    if constexpr (requires { handle_.is_orphan(); }) {
      if (handle_.is_orphan()) return nullptr;
    }
    if (!pending_) pending_.emplace(handle_.core());
    return &*pending_;
  }

  Handle handle_;
  std::optional<PromiseCore::Source> pending_;
  Outcome<T> failure_;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_PROMISE_WAIT_H_
