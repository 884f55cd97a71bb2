// The workers that may have jobs for others, so that nobody has to look at every thread.
//
// An owner that finds its attention raised after a push fences, and lists itself if it is not
// listed. It lowers its attention only while it is listed. A survey takes the empty ones off: it
// clears their mark, fences, raises their attention, makes up for the fences that they have left
// out, and looks again. So either it sees a push, or the pusher sees that it is not listed.
//
// Each entry that a survey passes over is taken off, which the push that listed it has paid for.

#ifndef PARLEY_POOL_INTERNAL_ROSTER_H_
#define PARLEY_POOL_INTERNAL_ROSTER_H_

#include <algorithm>
#include <cstddef>
#include <memory>
#include <vector>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/dice.h"
#include "parley/base/internal/futex_lock.h"

namespace parley::internal::pooling {

// Kinds of work, as bits. The forks of a blocked thread count as tasks.
using Kinds = unsigned;
inline constexpr Kinds kForks = 1;
inline constexpr Kinds kTasks = 2;

class Roster {
 public:
  // Its atomics are relaxed, since fences and the lock order them.
  class Entry {
   public:
    // What other threads could take from it now.
    virtual Kinds work() const noexcept = 0;

    // Returns whether it was lowered. Only the owner, the roster, or a thief of a private deque.
    bool raise_attention() noexcept {
      if (attention_.load(std::memory_order_relaxed)) return false;
      attention_.store(true, std::memory_order_relaxed);
      return true;
    }

   protected:
    virtual ~Entry() = default;

    // For the owner.

    PARLEY_ALWAYS_INLINE bool must_attend() const noexcept {
      light_fence();  // Pairs with the roster's heavy ones.
      return attention_.load(std::memory_order_relaxed);
    }
    // It ends with a full fence.
    void try_to_lower_attention() noexcept;

   private:
    friend Roster;

    Atomic<bool> attention_{true};
    Atomic<bool> listed_{false};
    std::size_t position_ = 0;  // Under the lock.
  };

  // Unless owners `skip_fences`, they publish jobs only while they attend.
  explicit Roster(bool skip_fences) noexcept : skip_fences_(skip_fences) {}

  // How many entries a survey would visit at most. Relaxed: it is only a count.
  std::size_t size() const noexcept { return count_.load(std::memory_order_relaxed); }

  // Makes room for so many entries, or throws.
  void reserve(std::size_t entries);

  // For an owner that has published a job. It begins with a full fence.
  void list(Entry& entry) noexcept;
  // For one that has no jobs, and will have none.
  void remove(Entry& entry) noexcept;

  // Stops at the first entry that has a `wanted` kind. If there is none, then whoever pushes a job
  // that this has not seen will see what the caller wrote before. `own` may be null.
  Kinds survey(Kinds wanted, const Entry* own) noexcept;
  // The same promise for one entry's jobs, to a caller that has fenced and looks for itself.
  void alert(Entry& entry) noexcept;

  // Calls `visit` on a few entries until it returns true, without the lock. The last is where the
  // latest survey stopped. An entry may have been removed since, so its memory must stay until no
  // such call is under way.
  template <typename Visit>
  bool sample(Visit visit) const {
    // Acquire pairs with list(), reserve() and put().
    const std::size_t count = count_.load(std::memory_order_acquire);
    if (count == 0) return false;
    const Slot* const slots = slots_.load(std::memory_order_acquire);
    const auto at = [&](std::size_t index) {
      Entry* const entry = slots[index].entry.load(std::memory_order_acquire);
      return entry != nullptr && visit(*entry);
    };
    std::size_t index = per_thread<Dice>().below(count);
    for (std::size_t left = (std::min)(count, kSampleSize); left > 0; --left) {
      if (at(index)) return true;
      if (++index == count) index = 0;
    }
    return count > kSampleSize && at(count - 1);
  }

 private:
  static constexpr std::size_t kSampleSize = kModel ? 2 : 8;

  struct Slot {
    Atomic<Entry*> entry{nullptr};
  };

  // These need the lock.
  Entry& at(std::size_t position) const noexcept;
  void put(std::size_t position, Entry& entry) noexcept;

  const bool skip_fences_;
  Atomic<std::size_t> count_{0};
  Atomic<Slot*> slots_{nullptr};

  alignas(kCacheLine) FutexLock lock_;
  std::size_t capacity_ = 0;
  std::vector<std::unique_ptr<Slot[]>> arrays_;  // A sample may be reading any of them.
};

}  // namespace parley::internal::pooling

#endif  // PARLEY_POOL_INTERNAL_ROSTER_H_
