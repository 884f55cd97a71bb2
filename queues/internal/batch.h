// What send_batch() does with its range, in every kind of channel.

#ifndef PARLEY_QUEUES_INTERNAL_BATCH_H_
#define PARLEY_QUEUES_INTERNAL_BATCH_H_

#include <cstddef>
#include <iterator>
#include <optional>
#include <span>  // With <iterator> it brings the range concepts, at a fraction of the cost of <ranges>.
#include <type_traits>

#include <utility>
#include "absl/status/status.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/internal/ending.h"
#include "parley/base/internal/stack_state.h"
#include "parley/base/wait.h"
#include "parley/queues/message.h"

namespace parley::internal {

// A batch is moved from if it is an rvalue that owns its elements.
template <typename Range>
concept OwnedBatch =
    !std::ranges::borrowed_range<Range> && !std::ranges::view<std::remove_cvref_t<Range>>;

template <typename Range>
using BatchElement =
    std::conditional_t<OwnedBatch<Range>, std::ranges::range_rvalue_reference_t<Range>,
                       std::ranges::range_reference_t<Range>>;

// Consumes what is left of a batch whose receiver has gone.
template <typename T, typename Range, typename Iterator>
void drop_rest(std::remove_reference_t<Range>& messages, Iterator& next) {
  if constexpr (OwnedBatch<Range> && std::ranges::forward_range<Range>) {
    for (; next != std::ranges::end(messages); ++next) {
      drop_argument<T>(static_cast<BatchElement<Range>>(*next));
    }
  }
}

// Tells a send_batch() that what it woke or dropped has destroyed its sender.
class Batch {
 public:
  explicit Batch(const void* sender) noexcept : sender_(sender) {}
  Batch(const Batch&) = delete;
  Batch& operator=(const Batch&) = delete;
  ~Batch() { per_thread<StackState>().batch = outer_; }

  bool has_sender() const noexcept { return sender_ != nullptr; }

  static void note_end_of(const void* sender) noexcept {
    for (Batch* batch = per_thread<StackState>().batch; batch != nullptr; batch = batch->outer_) {
      if (batch->sender_ == sender) batch->sender_ = nullptr;
    }
  }

 private:
  const void* sender_;
  Batch* const outer_ = std::exchange(per_thread<StackState>().batch, this);
};

// Calls `put(element, wait)` for each element until one fails. The limit is for the whole batch.
template <typename T, typename Range, typename Put>
absl::Status send_one_by_one(const void* sender, std::remove_reference_t<Range>& messages,
                             const Wait& wait, std::size_t& sent, Put put) {
  Batch batch(sender);  // NOLINT(misc-const-correctness): the sender's destructor changes it.
  // A coroutine that this wakes finds the whole batch. But a view may be endless, or slow to read.
  std::optional<HoldJobs> hold;
  using Bare = std::remove_cvref_t<Range>;
  if constexpr (std::ranges::contiguous_range<Range> ||
                (std::ranges::sized_range<Range> && !std::ranges::enable_view<Bare>)) {
    hold.emplace();
  }
  const Wait whole = wait.from_now();
  for (auto next = std::ranges::begin(messages); next != std::ranges::end(messages); ++next) {
    if (!batch.has_sender()) return ended_handle_error("sender");
    absl::Status status = put(static_cast<BatchElement<Range>>(*next), whole);
    if (!status.ok()) {
      // Stepping an input range may block.
      if constexpr (std::ranges::forward_range<Range>) {
        if (absl::IsCancelled(status)) drop_rest<T, Range>(messages, ++next);
      }
      return status;
    }
    ++sent;
  }
  return absl::OkStatus();
}

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_BATCH_H_
