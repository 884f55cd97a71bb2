#include "parley/pool/internal/loop.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "parley/base/internal/ending.h"
#include "parley/pool/internal/scheduler.h"
#include "parley/pool/internal/task.h"

namespace parley::internal::pooling {
namespace {

// An automatic chunk is the step between two looks at the deque. Once a loop has run for so long
// that a few more steals do not matter, the last chunks are cut up too.
constexpr std::chrono::microseconds kLongLoop(200);
constexpr Loop::Offset kChunksPerWorker = 16;
constexpr Loop::Offset kCutsPerChunk = 16;
constexpr Loop::Offset kLargestChunk = 8192;

}  // namespace

absl::Status Loop::run(Body& body, bool reversed, Offset count) {
  if (scheduler_ == nullptr) return moved_pool_error();
  if (reversed) return absl::InvalidArgumentError("this loop's first index is past its last");
  if (asked_chunk_ < 0) {
    return absl::InvalidArgumentError(absl::StrCat("LoopOptions::chunk is ", asked_chunk_,
                                                   "; give a positive number, or 0 for automatic"));
  }
  const Offset even = count / (kChunksPerWorker * static_cast<Offset>(scheduler_->size()));
  chunk_ = asked_chunk_ > 0 ? static_cast<Offset>(asked_chunk_)
                            : std::clamp<Offset>(even, 1, kLargestChunk);
  if (asked_chunk_ == 0 && chunk_ > 1) long_from_ = now() + kLongLoop;
  limit_.store(count, std::memory_order_relaxed);  // Nobody else has the loop yet.
  absl::Status started = scheduler_->run([&] { cover(body, 0, count); }, stop_);
  if (exception_) std::rethrow_exception(std::exchange(exception_, nullptr));
  return started.ok() ? std::move(status_) : std::move(started);
}

void Loop::cover(Body& body, Offset begin, Offset end) {
  std::exception_ptr thrown = exception_from([&] { divide(body, begin, end); });
  if (!thrown) [[likely]] {
    return;
  }
  if (is_first_failure()) {
    exception_ = std::move(thrown);
  } else {
    report_lost(scheduler_->lost_handler(), std::move(thrown));
  }
}

void Loop::divide(Body& body, Offset begin, Offset end) {
  for (; should_run(begin); begin += chunk_) {
    const Offset size = end - begin;
    if (size <= chunk_) {
      if (!is_worth_cutting(size)) return body.chunk(*this, begin, end);
      return body.split(*this, begin, begin + size / 2, end);
    }
    if (asked_chunk_ > 0 || !per_thread<Seat>().worker->has_forks_on_offer()) {
      // At a multiple of the chunk size, so that only the loop's last chunk is short.
      const Offset chunks = chunk_ == 1 ? size : (size - 1) / chunk_ + 1;
      return body.split(*this, begin, begin + chunks / 2 * chunk_, end);
    }
    body.chunk(*this, begin, begin + chunk_);
  }
}

bool Loop::is_worth_cutting(Offset size) const noexcept {
  return long_from_ != kNever && size > std::max<Offset>(chunk_ / kCutsPerChunk, 1) &&
         !per_thread<Seat>().worker->has_forks_on_offer() && now() >= long_from_;
}

bool Loop::should_run(Offset begin) noexcept {
  if (begin >= limit()) return false;
  if (!stop_.stop_requested()) return true;
  fail(to_status(WaitResult::kAborted));
  return false;
}

void Loop::fork(Body& left, Body& right, Offset begin, Offset middle, Offset end) {
  const auto first = [&] { cover(left, begin, middle); };
  const auto second = [this, &right, middle, end] { cover(right, middle, end); };
  per_thread<Seat>().worker->fork_join(first, second);
}

// Relaxed: it only picks the first. What that one writes is read after the joins.
bool Loop::is_first_failure() noexcept {
  skip_from(0);
  return !failed_.exchange(true, std::memory_order_relaxed);
}

void Loop::fail(const absl::Status& status) noexcept {
  if (is_first_failure()) status_ = unshared(status);
}

void Loop::skip_from(Offset offset) noexcept {
  Offset seen = limit();
  while (offset < seen && !limit_.compare_exchange_weak(seen, offset, std::memory_order_relaxed)) {
  }
}

}  // namespace parley::internal::pooling
