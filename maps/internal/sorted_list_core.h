// SortedList's algorithm: lock coupling (Bayer and Schkolnick).
//
// Each link has a lock. A thread takes the next lock before it lets go of the previous one, so
// threads never overtake each other. One that holds the links into and out of an entry may destroy
// it: any other would need the first lock even to wait for the second.

#ifndef PARLEY_MAPS_INTERNAL_SORTED_LIST_CORE_H_
#define PARLEY_MAPS_INTERNAL_SORTED_LIST_CORE_H_

#include <memory>
#include <mutex>
#include <utility>

#include "parley/base/internal/futex_lock.h"
#include "parley/base/internal/stack_state.h"
#include "parley/maps/internal/keys.h"

namespace parley::internal {

template <typename K, typename V, typename Less>
class SortedListCore {
 public:
  using Key = K;
  using Value = V;

  template <typename Q>
  static constexpr bool kTakes = Transparent<Less> && Compares<Less, K, Q>;

  struct Entry;
  using Found = Entry*;  // Nobody else is reading it, so an erasure may move from it.
  using Owned = std::unique_ptr<Entry>;

  struct LockedLink {
    BasicFutexLock</*HolderRunsUserCode=*/true> lock;
    Plain<Entry*> to = nullptr;
  };

  struct Entry {
    template <typename A, typename B>
    Entry(A&& a, B&& b)
        : key(static_cast<K>(std::forward<A>(a))), value(static_cast<V>(std::forward<B>(b))) {}

    LockedLink next;
    K key;
    V value;
  };

  template <typename A, typename B>
  static Owned make_entry(A&& key, B&& value) {
    return std::make_unique<Entry>(std::forward<A>(key), std::forward<B>(value));
  }

  // Holds the lock of one link, which keeps the entry that it leads to. No change ever fails.
  class Cursor {
   public:
    explicit Cursor(const SortedListCore& core) : core_(core), link_(&core.head_) {
      for (const Cursor* held = outer_; held != nullptr; held = held->outer_) {
        if (&held->core_ == &core) die("a SortedList was used from inside one of its own calls");
      }
      link_->lock.lock();
      per_thread<StackState>().list_cursor = this;
    }
    Cursor(const Cursor&) = delete;
    Cursor& operator=(const Cursor&) = delete;
    ~Cursor() {
      per_thread<StackState>().list_cursor = outer_;
      link_->lock.unlock();
      // Only now, so that their destructors may use the list.
      while (removed_ != nullptr) delete std::exchange(removed_, removed_->next.to);
    }

    template <typename Q>
    Entry* seek(const Q& key) {
      while (here() != nullptr && core_.less_(here()->key, key)) step();
      return here() != nullptr && !core_.less_(key, here()->key) ? here() : nullptr;
    }

    Entry* seek_first() const noexcept { return here(); }

    bool try_insert(Owned& fresh) noexcept {
      fresh->next.to = here();
      link_->to = fresh.release();
      return true;
    }

    bool try_replace(Owned& fresh) noexcept { return try_erase() && try_insert(fresh); }

    bool try_erase() noexcept {
      Entry* entry = here();
      entry->next.lock.lock();
      link_->to = static_cast<Entry*>(entry->next.to);
      entry->next.to = std::exchange(removed_, entry);
      return true;
    }

   private:
    friend SortedListCore;

    Entry* here() const noexcept { return link_->to; }

    // The answer stays true, since no thread overtakes this one.
    bool is_at_last() const noexcept {
      const std::lock_guard lock(here()->next.lock);
      return here()->next.to == nullptr;
    }

    void step() noexcept {
      LockedLink* next = &here()->next;
      next->lock.lock();
      std::exchange(link_, next)->lock.unlock();
    }

    const SortedListCore& core_;
    const Cursor* outer_ = static_cast<const Cursor*>(per_thread<StackState>().list_cursor);
    LockedLink* link_;
    Entry* removed_ = nullptr;  // A list of them.
  };

  SortedListCore() = default;
  explicit SortedListCore(Less less) : less_(std::move(less)) {}

  // No other thread is using the list.
  Owned take_first() noexcept {
    Owned first(head_.to);
    if (first != nullptr) head_.to = static_cast<Entry*>(first->next.to);
    return first;
  }

  template <typename Q, typename Use>
  auto look_up(const Q& key, const Use& use) const {
    Cursor cursor(*this);
    return use(cursor.seek(key));
  }

  template <typename Visit>
  void scan(const Visit& visit) const {
    Cursor cursor(*this);
    scan_rest(cursor, visit);
  }

  template <typename Q, typename Visit>
  void scan_from(const Q& key, const Visit& visit) const {
    Cursor cursor(*this);
    cursor.seek(key);
    scan_rest(cursor, visit);
  }

  template <typename Q, typename Visit>
  void scan_above(const Q& key, const Visit& visit) const {
    Cursor cursor(*this);
    while (cursor.here() != nullptr && !less_(key, std::as_const(cursor.here()->key)))
      cursor.step();
    scan_rest(cursor, visit);
  }

  template <typename Visit>
  void visit_last(const Visit& visit) const {
    Cursor cursor(*this);
    while (cursor.here() != nullptr && !cursor.is_at_last()) cursor.step();
    scan_rest(cursor, visit);
  }

  // Calls erase(cursor, entry) at each entry, which returns whether it erased it.
  template <typename Erase>
  void erase_each(const Erase& erase) {
    for (Cursor cursor(*this); cursor.here() != nullptr;) {
      if (!erase(cursor, *cursor.here())) cursor.step();
    }
  }

 private:
  template <typename Visit>
  static void scan_rest(Cursor& cursor, const Visit& visit) {
    while (cursor.here() != nullptr && visit(*cursor.here())) cursor.step();
  }

  mutable LockedLink head_;
  PARLEY_NO_UNIQUE_ADDRESS Less less_;
};

}  // namespace parley::internal

#endif  // PARLEY_MAPS_INTERNAL_SORTED_LIST_CORE_H_
