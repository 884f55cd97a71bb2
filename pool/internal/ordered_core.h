// What is behind map_ordered(): a ring of cells between the input and a bounded queue.
//
// The feeder is a Task. It takes room in the queue for each item that it puts in the ring. So
// sending a result never waits, and a cell is not filled again before its result has been received.
//
// A lane is a job that claims items one at a time, for a slice of time. While any are unclaimed,
// one more lane is queued, so the pool decides how many run. The feeder raises `filled_` and then
// reads `lane_is_queued_`; a lane clears that and then reads `filled_`.
//
// The right to send passes from cell to cell. Whoever has sent a result marks the next cell as the
// head, whoever has computed one marks its cell as done, and the second of the two sends it.

#ifndef PARLEY_POOL_INTERNAL_ORDERED_CORE_H_
#define PARLEY_POOL_INTERNAL_ORDERED_CORE_H_

#include <concepts>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <memory>
#include <optional>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/status/status.h"
#include "parley/base/internal/flag.h"
#include "parley/base/internal/outcome.h"
#include "parley/channels/internal/direct.h"
#include "parley/pool/internal/coroutine.h"
#include "parley/pool/internal/job.h"
#include "parley/queues/internal/access.h"
#include "parley/queues/internal/spsc_slots.h"

namespace parley::internal::tasks {

// NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): the counters must not share a line.
class OrderedCore : private pooling::Job {
 public:
  // The bound that `asked` stands for, or why there is none.
  static absl::StatusOr<std::size_t> bound_for(const pooling::Scheduler* scheduler,
                                               std::size_t asked);

  static void start(std::unique_ptr<OrderedCore> core, pooling::Scheduler& scheduler);

  // Ends the output, after the function has been destroyed.
  virtual ~OrderedCore();

 protected:
  enum class Mark : std::uint8_t { kNone, kDone, kHead };

  struct Cell {
    Atomic<Mark> mark{Mark::kNone};
    Plain<bool> failed = false;
  };

  // Takes over the sending side of a bounded queue, whose capacity is the size of the ring.
  template <typename U>
  explicit OrderedCore(Sender<U>& output) : output_(Access::release(output)) {}

  std::size_t size() const noexcept { return size_; }
  SpscCore& queue() const noexcept { return *output_.core(); }

 private:
  virtual Cell& cell(std::size_t index) noexcept = 0;
  virtual Selectable& input() noexcept = 0;
  virtual void end_input(const absl::Status& reason) noexcept = 0;

  // These may throw. The first follows a successful attempt on the input. The last clears the cell
  // before it sends.
  virtual absl::Status fill(std::size_t index) = 0;
  virtual absl::Status compute(std::size_t index, const std::stop_token& stop) = 0;
  virtual void send(std::size_t index) = 0;

  static Task<void> serve(std::unique_ptr<OrderedCore> core);
  Task<void> watch_receiver();
  Task<void> feed_and_drain();
  Task<absl::Status> feed();

  void run(pooling::Worker& worker) final;
  void queue_lane() noexcept;
  void leave() noexcept;
  void tell_backlog(Deadline::duration per_item) noexcept;
  void process(std::uint64_t item);
  void pass_on(std::uint64_t item) noexcept;
  void fail(std::uint64_t item, const absl::Status& status) noexcept;
  absl::Status describe(const std::exception_ptr& thrown) const noexcept;

  std::stop_source feeding_;  // Stopped once no further item is wanted.
  std::stop_source working_;  // Stopped once no further result is.
  const std::stop_token working_token_ = working_.get_token();
  const QueueSide output_;  // After whatever may throw.
  const std::size_t size_ = output_.bounded->capacity();
  pooling::Scheduler* scheduler_ = nullptr;
  Atomic<bool> halted_{false};
  Flag drained_;

  // The failure of the earliest item, or else how the input ended.
  FutexLock lock_;
  std::uint64_t failed_item_ = UINT64_MAX;
  absl::Status outcome_{absl::StatusCode::kResourceExhausted, ""};

  alignas(kCacheLine) Atomic<std::uint64_t> filled_{0};
  Atomic<bool> lane_is_queued_{false};
  Atomic<std::size_t> users_{1};  // The feeder, and the lanes that are queued or running.
  alignas(kCacheLine) Atomic<std::uint64_t> claimed_{0};
};

// A ticker has no peer to tell.
template <typename Input>
void cancel_input(Input& input, const absl::Status& reason) noexcept {
  if constexpr (requires { input.cancel(reason); }) {
    input.cancel(reason);
  } else {
    input.cancel();
  }
}

template <typename Input>
using ItemOf = typename Receiving<Input>::Result::value_type;

template <typename Function, typename T>
concept MapsWithStop = std::invocable<const Function&, T, std::stop_token>;

template <typename Function, typename T>
concept Maps = std::move_constructible<Function> &&
               (MapsWithStop<Function, T> || std::invocable<const Function&, T>);

template <typename Function, typename T>
auto map_item(const Function& function, T& item, const std::stop_token& stop) {
  if constexpr (MapsWithStop<Function, T>) {
    return outcome_of(function, std::move(item), std::stop_token(stop));
  } else {
    return outcome_of(function, std::move(item));
  }
}

template <typename Function, typename T>
using Mapped = typename ValueOfResult<decltype(map_item(
    std::declval<const Function&>(), std::declval<T&>(), std::stop_token()))>::Type;

template <typename Function, typename T>
concept MapsToMessage = Maps<Function, T> && Sendable<Mapped<Function, T>>;

template <typename Input, typename Function>
class OrderedMap final : public OrderedCore {
  using T = ItemOf<Input>;
  using U = Mapped<Function, T>;

 public:
  OrderedMap(Sender<U>& output, Input&& from, Function&& function)
      : OrderedCore(output),
        input_(std::move(from)),
        function_(std::move(function)),
        cells_(std::make_unique<Item[]>(size())) {
    call_.emplace(receiving(Lookup(), input_));
  }

 private:
  struct alignas(kModel ? alignof(Cell) : kCacheLine) Place : Cell {};

  struct Item : Place {
    std::optional<T> in;
    std::optional<U> out;
  };

  Cell& cell(std::size_t index) noexcept override { return cells_[index]; }
  Selectable& input() noexcept override { return *call_; }

  void end_input(const absl::Status& reason) noexcept override {
    call_.reset();
    cancel_input(input_, reason);
  }

  absl::Status fill(std::size_t index) override {
    absl::StatusOr<T> item = call_->finish();
    if (!item.ok()) return std::move(item).status();
    cells_[index].in.emplace(*std::move(item));
    return absl::OkStatus();
  }

  absl::Status compute(std::size_t index, const std::stop_token& stop) override {
    Item& item = cells_[index];
    absl::StatusOr<U> result = map_item(function_, *item.in, stop);
    item.in.reset();
    if (!result.ok()) return std::move(result).status();
    item.out.emplace(*std::move(result));
    return absl::OkStatus();
  }

  void send(std::size_t index) override {
    std::optional<U>& out = cells_[index].out;
    U result(std::move(*out));
    out.reset();
    SpscSlots<U>::push(queue(), std::move(result));
  }

  Input input_;
  std::optional<Receiving<Input>> call_;
  const Function function_;
  const std::unique_ptr<Item[]> cells_;
};

}  // namespace parley::internal::tasks

#endif  // PARLEY_POOL_INTERNAL_ORDERED_CORE_H_
