// Every lock behind one interface, so that one suite serves all and is compiled once.

#ifndef PARLEY_TESTS_SYNC_LOCKS_SUBJECTS_H_
#define PARLEY_TESTS_SYNC_LOCKS_SUBJECTS_H_

#include <gtest/gtest.h>

#include <algorithm>
#include <concepts>
#include <iterator>
#include <limits>
#include <memory>
#include <ostream>
#include <vector>

#include "parley/sync/bounded_ticket_rw_lock.h"
#include "parley/sync/clh_lock.h"
#include "parley/sync/duo_lock.h"
#include "parley/sync/faa_rw_lock.h"
#include "parley/sync/mcs_lock.h"
#include "parley/sync/mutex.h"
#include "parley/sync/peterson_lock.h"
#include "parley/sync/spin_lock.h"
#include "parley/sync/ticket_lock.h"
#include "parley/sync/ticket_rw_lock.h"

namespace parley::test {

// A way to hold a lock: as a writer, as a reader, or from one side.
class Access {
 public:
  virtual void lock() = 0;
  virtual absl::Status lock(const Wait& wait) = 0;
  virtual bool try_lock() = 0;
  virtual void unlock() = 0;
  virtual void assert_held() = 0;

 protected:
  ~Access() = default;
};

class AnyLock {
 public:
  virtual ~AnyLock() = default;
  virtual Access& writer(int party) = 0;
  virtual Access& reader() = 0;  // The second writer, if it has no shared mode.
};

template <typename Lock>
concept HasReaders = requires(Lock& lock) { lock.lock_shared(); };

template <typename Lock>
struct Writing final : Access {
  explicit Writing(Lock& lock) : target(lock) {}
  void lock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { target.lock(); }
  absl::Status lock(const Wait& wait) override { return target.lock(wait); }
  bool try_lock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { return target.try_lock(); }
  void unlock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { target.unlock(); }
  void assert_held() override { target.assert_held(); }
  Lock& target;
};

template <typename Lock>
struct Reading final : Access {
  explicit Reading(Lock& lock) : target(lock) {}
  void lock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { target.lock_shared(); }
  absl::Status lock(const Wait& wait) override { return target.lock_shared(wait); }
  bool try_lock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { return target.try_lock_shared(); }
  void unlock() override ABSL_NO_THREAD_SAFETY_ANALYSIS { target.unlock_shared(); }
  void assert_held() override { target.assert_held_shared(); }
  Lock& target;
};

template <typename Lock, auto... Args>
struct Erased final : AnyLock {
  Access& writer(int /*party*/) override { return writing; }
  Access& reader() override { return reading; }
  Lock lock{Args...};
  Writing<Lock> writing{lock};
  std::conditional_t<HasReaders<Lock>, Reading<Lock>, Writing<Lock>> reading{lock};
};

template <>
struct Erased<PetersonLock> final : AnyLock {
  Access& writer(int party) override { return party == 0 ? left : right; }
  Access& reader() override { return right; }
  PetersonLock lock;
  Writing<PetersonLock::Side> left{lock.left()};
  Writing<PetersonLock::Side> right{lock.right()};
};

template <typename Lock, auto... Args>
std::unique_ptr<AnyLock> make_erased() {
  return std::make_unique<Erased<Lock, Args...>>();
}

inline constexpr int kAny = std::numeric_limits<int>::max();

struct LockKind {
  const char* name;
  std::unique_ptr<AnyLock> (*make)();
  int parties = kAny;
  int readers = 0;
  bool in_order = false;

  friend std::ostream& operator<<(std::ostream& out, const LockKind& kind) {
    return out << kind.name;
  }
};

inline constexpr LockKind kLockKinds[] = {
    {.name = "Mutex", .make = make_erased<Mutex>},
    {.name = "Spin", .make = make_erased<SpinLock>},
    {.name = "Ticket", .make = make_erased<TicketLock>, .in_order = true},
    {.name = "Clh", .make = make_erased<ClhLock>, .in_order = true},
    {.name = "Mcs", .make = make_erased<McsLock>, .in_order = true},
    {.name = "Peterson", .make = make_erased<PetersonLock>, .parties = 2, .in_order = true},
    {.name = "Duo", .make = make_erased<DuoLock>, .readers = kAny},
    {.name = "Faa", .make = make_erased<FaaRwLock>, .readers = kAny},
    {.name = "TicketRw", .make = make_erased<TicketRwLock>, .readers = kAny, .in_order = true},
    {.name = "Bounded",
     .make = make_erased<BoundedTicketRwLock, 2>,
     .readers = 2,
     .in_order = true},
};

template <std::predicate<const LockKind&> Wanted>
auto kinds_where(Wanted wanted) {
  std::vector<LockKind> kinds;
  std::ranges::copy_if(kLockKinds, std::back_inserter(kinds), wanted);
  return testing::ValuesIn(kinds);
}

inline bool has_readers(const LockKind& kind) { return kind.readers > 0; }

}  // namespace parley::test

#endif  // PARLEY_TESTS_SYNC_LOCKS_SUBJECTS_H_
