// The state is the free permits, a bit that says that the queue may have waiters, and a count of
// their arrivals. The bit is set only while there is no permit, and then release() hands its permit
// to the oldest waiter. If it finds none it clears the bit, unless the count shows that one has
// come meanwhile.

#include "parley/sync/semaphore.h"

#include "parley/base/internal/parking.h"
#include "parley/sync/internal/acquiring.h"

namespace parley {
namespace {

constexpr std::uint64_t kPermits = Semaphore::kMaxPermits;
constexpr std::uint64_t kQueued = kPermits + 1;
constexpr std::uint64_t kArrival = 2 * kQueued;

void check_room(std::uint64_t permits, std::size_t more) {
  if (more > kPermits - permits) internal::die("a Semaphore holds at most 2^31 - 1 permits");
}

}  // namespace

void internal::Acquiring::arm(Waker& waker) noexcept {
  armed_ = true;
  place_.arm(semaphore_.waiters_, waker);
  std::uint64_t state = semaphore_.state_.load();
  do {
    taken_ = (state & kPermits) > 0;
  } while (!semaphore_.state_.compare_exchange_weak(
      state, taken_ ? state - 1 : (state | kQueued) + kArrival));
}

Semaphore::Semaphore(std::size_t permits) noexcept : state_(permits) { check_room(0, permits); }

absl::Status Semaphore::acquire(const Wait& wait) {
  if (try_acquire()) return absl::OkStatus();
  internal::Acquiring acquiring(*this);
  const internal::WaitResult result = internal::block_on(acquiring, wait);
  acquiring.finish();
  return internal::to_status(result);
}

bool Semaphore::try_acquire() noexcept {
  // Acquire pairs with release().
  std::uint64_t state = state_.load(std::memory_order_relaxed);
  while ((state & kPermits) > 0) {
    if (state_.compare_exchange_weak(state, state - 1, std::memory_order_acquire)) return true;
  }
  return false;
}

void Semaphore::release(std::size_t permits) noexcept {
  // Nobody is woken before the last use of the semaphore.
  Cqs::Taken served;
  for (std::uint64_t state = state_.load(); permits > 0;) {
    if ((state & kQueued) != 0 && waiters_.take_one(served)) {
      --permits;
    } else {
      check_room(state & kPermits, permits);
      if (state_.compare_exchange_strong(state, (state & ~kQueued) + permits)) return;
    }
  }
}

std::size_t Semaphore::available() const noexcept {
  // Relaxed: only a snapshot.
  return state_.load(std::memory_order_relaxed) & kPermits;
}

}  // namespace parley
