// A stage of a pipeline: it works on many items at once, and gives the results in order.
//
//   parley::Receiver<std::string> packed = parley::map_ordered(
//       pool, std::move(blocks), [](std::string block) { return compress(block); },
//       {.in_flight = 16});
//   for (std::string& block : packed) std::cout << block;
//   if (!packed.status().ok()) { /* the source or a call failed */ }
//
// Ending: the result closes when the input has. If the input is cancelled, so is the result, with
// the same reason, after every item. If a call fails, the input is cancelled with its status at
// once, and the result after the items before it. Either way the function has been destroyed by
// then. Cancelling or destroying the result cancels the input with that reason; calls that have
// begun may still be running.
// Exceptions: one is a failure with kUnknown and its text, and goes to
// PoolOptions::on_lost_exception too.
// Threads: it has none while it waits, and Pool::close() waits until it has ended.
// Memory: room for `in_flight` items and results, from the start.

#ifndef PARLEY_POOL_MAP_ORDERED_H_
#define PARLEY_POOL_MAP_ORDERED_H_

#include <cstddef>
#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/pool/internal/ordered_core.h"
#include "parley/pool/pool.h"
#include "parley/queues/spsc_queue.h"

namespace parley {

struct MapOrderedOptions {
  // How many items may have left the input before the oldest's result has been received, up to
  // 2^20; 0 for 256 times the pool's workers.
  std::size_t in_flight = 0;
};

// `input` is any receiver, or an endpoint. `function` takes an item, and perhaps a std::stop_token
// that is stopped once its result is no longer wanted. It returns a message or an absl::StatusOr of
// one, and is called as const, from several threads at once.
//
// Gives a Receiver. A closed pool or a bad option cancels it, and the input, with that error.
template <internal::Receives Input, typename Function>
[[nodiscard]] auto map_ordered(Pool& pool, Input input, Function function,
                               MapOrderedOptions options = {}) {
  namespace tasks = internal::tasks;
  using T = tasks::ItemOf<Input>;
  constexpr bool kFits = tasks::MapsToMessage<Function, T>;
  static_assert(kFits,
                "parley: the function of map_ordered() takes an item, and returns a value or an "
                "absl::StatusOr. It runs on several threads, so it cannot be `mutable`.");
  if constexpr (kFits) {
    tasks::refuse_task<tasks::Mapped<Function, T>>();
    internal::pooling::Scheduler* const scheduler = internal::pooling::PoolAccess::scheduler(pool);
    const absl::StatusOr<std::size_t> bound =
        tasks::OrderedCore::bound_for(scheduler, options.in_flight);
    auto ends = make_bounded_queue<tasks::Mapped<Function, T>>(bound.value_or(1)).value();
    if (bound.ok()) {
      tasks::OrderedCore::start(std::make_unique<tasks::OrderedMap<Input, Function>>(
                                    ends.first, std::move(input), std::move(function)),
                                *scheduler);
    } else {
      tasks::cancel_input(input, bound.status());
      ends.first.cancel(bound.status());
    }
    return std::move(ends.second);
  } else {
    return Receiver<T>();
  }
}

}  // namespace parley

#endif  // PARLEY_POOL_MAP_ORDERED_H_
