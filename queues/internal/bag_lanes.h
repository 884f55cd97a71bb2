// The queues of a QueueBag, one for each producer.
//
// They are listed in a table, whose cells are filled from the front and never change again. A lane
// is spent once its producer has gone and it is empty. When the table is full, or searches have
// passed as many spent lanes as it has cells, a thread seals its first free cell and replaces it by
// one without them. A table keeps its lanes alive, and a hazard pointer keeps the table.

#ifndef PARLEY_QUEUES_INTERNAL_BAG_LANES_H_
#define PARLEY_QUEUES_INTERNAL_BAG_LANES_H_

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

#include "parley/base/internal/exceptions.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/memory/internal/ref.h"
#include "parley/queues/internal/handles.h"
#include "parley/queues/internal/michael_scott.h"

namespace parley::internal {

template <typename T>
class BagLanes {
 public:
  using Queue = MichaelScott<T, Threads::kOne, Threads::kMany>;

  struct Lane {
    // Release pairs with is_spent(), which must see the last push.
    void abandon() noexcept { abandoned.store(true, std::memory_order_release); }
    bool is_spent() const { return abandoned.load(std::memory_order_acquire) && queue.empty(); }

    Queue queue;
    RefCount references;
    Atomic<bool> abandoned{false};
  };

  BagLanes() = default;

  // Retired tables may keep the lanes for a while, but not their values.
  ~BagLanes() {
    // Relaxed: no other thread is using it.
    const std::unique_ptr<Table> table(table_.load(std::memory_order_relaxed));
    for (std::size_t i = 0; Lane* lane = table->at(i); ++i) lane->queue.clear();
  }

  Ref<Lane> add() {
    Ref<Lane> lane(new Lane);
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      Table* table = hazard.protect(table_);
      // The table's own reference follows. It is not needed while this one and the hazard last.
      if (table->append(lane.get())) break;
      replace(table);
    }
    lane->references.add();
    return lane;
  }

  std::optional<T> try_pop() {
    HazardPointer hazard = make_hazard_pointer();
    for (;;) {
      const auto [table, index] = find_value(hazard);
      if (table == nullptr) return std::nullopt;
      if (std::optional<T> value = table->at(index)->queue.try_pop()) {
        // So that a busy producer does not starve the others. Relaxed: any start will do.
        table->start.store(table->at(index + 1) != nullptr ? index + 1 : 0,
                           std::memory_order_relaxed);
        return value;
      }
    }
  }

  bool empty() {
    HazardPointer hazard = make_hazard_pointer();
    return find_value(hazard).first == nullptr;
  }

 private:
  static constexpr std::size_t kSpareCells = kModel ? 1 : 8;

  // An address that no lane has.
  static Lane* seal() noexcept {
    return reinterpret_cast<Lane*>(alignof(Lane));  // NOLINT(performance-no-int-to-ptr)
  }

  struct Table : Retirable {
    // Relaxed: not shared yet.
    explicit Table(std::size_t capacity) : cells(capacity + 1) {
      cells.back().store(seal(), std::memory_order_relaxed);
    }
    ~Table() {
      for (std::size_t i = 0; Lane* lane = at(i); ++i) Ref<Lane>{lane};
    }

    // Null after the last. Acquire pairs with append().
    Lane* at(std::size_t index) const noexcept {
      Lane* lane = cells[index].load(std::memory_order_acquire);
      return lane == seal() ? nullptr : lane;
    }

    // Takes a lane or the seal. Returns false if it is sealed.
    bool append(Lane* lane) noexcept {
      // Acquire pairs with the store below: whoever goes on to seal must see every lane.
      for (std::size_t i = filled.load(std::memory_order_acquire);; ++i) {
        Lane* found = nullptr;
        if (cells[i].compare_exchange_strong(found, lane, std::memory_order_release)) {
          if (lane != seal()) filled.store(i + 1, std::memory_order_release);
          return true;
        }
        if (found == seal()) return false;
      }
    }

    std::vector<Atomic<Lane*>> cells;
    Atomic<std::size_t> filled{0};  // At least so many are.
    alignas(kCacheLine) Atomic<std::size_t> start{0};
    Atomic<std::size_t> spent_passed{0};
  };

  // A lane that had a value. The table is null only if there was a moment when every queue was
  // empty: two passes over the current table found the same number of values pushed and popped.
  PARLEY_ALWAYS_INLINE std::pair<Table*, std::size_t> find_value(HazardPointer& hazard) {
    for (;;) {
      Table* table = hazard.protect(table_);
      // Relaxed, here and below: these only say where to start, and when to replace the table.
      if (table->spent_passed.load(std::memory_order_relaxed) >= table->cells.size() &&
          attempt([&] { replace(table); })) {
        continue;
      }
      Pass pass = search(*table, table->start.load(std::memory_order_relaxed));
      for (std::optional<std::uint64_t> last_total; !pass.found;) {
        pass = search(*table, 0);
        if (std::exchange(last_total, pass.total) == pass.total) break;
      }
      if (pass.found) return {table, *pass.found};
      // Relaxed: nothing is read through it.
      if (table_.load(std::memory_order_relaxed) == table) return {};
    }
  }

  struct Pass {
    std::optional<std::size_t> found;
    std::uint64_t total = 0;
  };

  PARLEY_ALWAYS_INLINE static Pass search(Table& table, std::size_t from) {
    Pass pass;
    std::size_t spent = 0;
    for (std::size_t i = from; const Lane* lane = table.at(i); ++i) {
      const std::optional<std::uint64_t> count = lane->queue.count_if_empty();
      if (!count.has_value()) {
        pass.found = i;
        break;
      }
      pass.total += *count;
      // Relaxed, in both: they only say when to replace the table.
      if (lane->abandoned.load(std::memory_order_relaxed)) ++spent;
    }
    if (spent != 0) table.spent_passed.fetch_add(spent, std::memory_order_relaxed);
    return pass;
  }

  // Any number of threads may try at once.
  PARLEY_NOINLINE void replace(Table* table) {
    table->append(seal());
    // Relaxed: the start is a hint, and the new table is not shared yet.
    const std::size_t old_start = table->start.load(std::memory_order_relaxed);
    std::size_t start = 0;
    std::vector<Lane*> kept;
    for (std::size_t i = 0; Lane* lane = table->at(i); ++i) {
      if (lane->is_spent()) continue;
      kept.push_back(lane);
      if (i < old_start) ++start;
    }
    auto fresh = std::make_unique<Table>(2 * kept.size() + kSpareCells);
    for (std::size_t i = 0; i < kept.size(); ++i) {
      kept[i]->references.add();
      fresh->cells[i].store(kept[i], std::memory_order_relaxed);
    }
    fresh->filled.store(kept.size(), std::memory_order_relaxed);
    fresh->start.store(start, std::memory_order_relaxed);
    // Release pairs with whoever protects the table.
    if (Table* seen = table;
        table_.compare_exchange_strong(seen, fresh.get(), std::memory_order_release)) {
      std::ignore = fresh.release();
      retire_node(table, table->cells.size() * sizeof(Lane));
    }
  }

  Atomic<Table*> table_{new Table(kSpareCells)};
};

}  // namespace parley::internal

#endif  // PARLEY_QUEUES_INTERNAL_BAG_LANES_H_
