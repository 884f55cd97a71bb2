// A bounded bag in no order, on an array of slots, for any number of threads. It allocates only
// when it is created, which suits a pool of reusable objects.
//
//   auto buffers = parley::SlotBag<Buffer>::create(64).value();
//   std::optional<Buffer> buffer = buffers->try_pop();
//
// Roles: none. The calls are those of element.h. try_push() is refused when all capacity() slots
// are taken; a slot that another call is filling or emptying counts as taken. Progress: lock-free.
// Apart from that refusal, every call is linearizable. Finding that it is empty or full reads every
// slot twice, so keep it small.

#ifndef PARLEY_QUEUES_SLOT_BAG_H_
#define PARLEY_QUEUES_SLOT_BAG_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/queues/element.h"
#include "parley/queues/internal/capacity.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/slot.h"

namespace parley {
namespace internal {

// Each cell has a counter that goes round free, filling, full, emptying. It only rises, so two
// scans with the same sum saw one moment. The store that ends a phase releases the slot to the
// compare-exchange that starts the next. Scans acquire too, to keep their loads in order.
template <typename T>
class SlotArray {
 public:
  using Value = T;
  static constexpr bool kBounded = true;
  static constexpr bool kRefuses = true;

  struct Cell {
    Atomic<std::uint64_t> phase{0};
    Slot<T> slot;
  };

  SlotArray(std::unique_ptr<Cell[]> cells, std::size_t capacity)
      : cells_(std::move(cells)), capacity_(capacity) {}

  ~SlotArray() {
    for (Cell& cell : std::span(cells_.get(), capacity_)) {
      // Relaxed: no other thread is using it.
      if (cell.phase.load(std::memory_order_relaxed) % kPhases == kFull) cell.slot.destroy();
    }
  }

  std::size_t capacity() const noexcept { return capacity_; }

  bool try_push(T& value) noexcept {
    const Found found = claim(kFree, next_push_);
    if (found.cell == nullptr) return false;
    found.cell->slot.put(std::move(value));
    finish(found);
    return true;
  }

  std::optional<T> try_pop() noexcept {
    const Found found = claim(kFull, next_pop_);
    return found.cell != nullptr ? take(found) : std::nullopt;
  }

  bool empty() const noexcept { return find(kFull, 0).cell == nullptr; }

 private:
  static constexpr std::uint64_t kPhases = 4;
  static constexpr std::uint64_t kFree = 0;
  static constexpr std::uint64_t kFull = 2;

  struct Found {
    Cell* cell = nullptr;
    std::uint64_t phase = 0;
  };

  // Finds nothing only if there was a moment with no cell in that phase.
  Found find(std::uint64_t wanted, std::size_t index) const noexcept {
    for (std::optional<std::uint64_t> last_sum;;) {
      std::uint64_t sum = 0;
      for (std::size_t left = capacity_; left > 0; --left, index = after(index)) {
        const std::uint64_t phase = cells_[index].phase.load(std::memory_order_acquire);
        if (phase % kPhases == wanted) return {&cells_[index], phase};
        sum += phase;
      }
      if (std::exchange(last_sum, sum) == sum) return {};
    }
  }

  // find() has acquired this very phase. Release is for another scan, which must not see the claim
  // and miss what came before it. The hint is relaxed: it only says where to start looking.
  Found claim(std::uint64_t wanted, Atomic<std::size_t>& hint) noexcept {
    for (;;) {
      Found found = find(wanted, hint.load(std::memory_order_relaxed));
      if (found.cell == nullptr) return found;
      if (found.cell->phase.compare_exchange_strong(found.phase, found.phase + 1,
                                                    std::memory_order_release)) {
        hint.store(after(static_cast<std::size_t>(found.cell - cells_.get())),
                   std::memory_order_relaxed);
        return found;
      }
    }
  }

  static void finish(Found found) noexcept {
    found.cell->phase.store(found.phase + 2, std::memory_order_release);
  }

  static std::optional<T> take(Found found) noexcept {
    std::optional<T> value = found.cell->slot.take();
    finish(found);
    return value;
  }

  std::size_t after(std::size_t index) const noexcept {
    return index + 1 == capacity_ ? 0 : index + 1;
  }

  const std::unique_ptr<Cell[]> cells_;
  const std::size_t capacity_;
  alignas(kCacheLine) Atomic<std::size_t> next_push_{0};
  alignas(kCacheLine) Atomic<std::size_t> next_pop_{0};
};

}  // namespace internal

template <Storable T>
class SlotBag : public internal::Container<internal::SlotArray<T>> {
  using Cell = typename internal::SlotArray<T>::Cell;

 public:
  static absl::StatusOr<std::unique_ptr<SlotBag>> create(std::size_t capacity) {
    auto cells = internal::make_array<Cell>(capacity);
    if (!cells.ok()) return cells.status();
    return std::unique_ptr<SlotBag>(new SlotBag(*std::move(cells), capacity));
  }

 private:
  SlotBag(std::unique_ptr<Cell[]> cells, std::size_t capacity)
      : SlotBag::Container(std::in_place, std::move(cells), capacity) {}
};

}  // namespace parley

#endif  // PARLEY_QUEUES_SLOT_BAG_H_
