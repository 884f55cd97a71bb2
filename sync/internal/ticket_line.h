// The line of the ticket locks. Tickets from `serving_` up to `next_` are out, and the first of
// them has the turn. They are only ever compared for equality, so they may wrap around as long as
// fewer are out than Ticket has values.

#ifndef PARLEY_SYNC_INTERNAL_TICKET_LINE_H_
#define PARLEY_SYNC_INTERNAL_TICKET_LINE_H_

#include <concepts>
#include <limits>

#include "parley/base/internal/atomics.h"
#include "parley/base/internal/spin.h"

namespace parley::internal {

// Counts start here, so that every program crosses the wrap-around at once and not after a month.
template <std::unsigned_integral Ticket>
inline constexpr Ticket kFirstTicket = (std::numeric_limits<Ticket>::max)() - 1;

template <std::unsigned_integral Ticket>
class TicketLine {
 public:
  // Relaxed: the ticket only decides the order.
  void enter() noexcept { await(next_.fetch_add(1, std::memory_order_relaxed)); }

  bool try_enter() noexcept {
    // Relaxed: await() does the ordering.
    Ticket ticket = serving_.load(std::memory_order_relaxed);
    if (next_.load(std::memory_order_relaxed) != ticket ||
        !next_.compare_exchange_strong(ticket, after(ticket), std::memory_order_relaxed)) {
      return false;
    }
    await(ticket);  // It waits only if the tickets went all the way round since the first load.
    return true;
  }

  void leave() noexcept {
    // Only the holder writes it. Release pairs with has_turn().
    const Ticket ticket = serving_.load(std::memory_order_relaxed);
    serving_.store(after(ticket), std::memory_order_release);
  }

  // Relaxed: never true for a holder, which has seen its own ticket go out.
  bool empty() const noexcept {
    return serving_.load(std::memory_order_relaxed) == next_.load(std::memory_order_relaxed);
  }

 private:
  static Ticket after(Ticket ticket) noexcept { return static_cast<Ticket>(ticket + 1); }

  // Acquire pairs with leave().
  bool has_turn(Ticket ticket) const noexcept {
    return serving_.load(std::memory_order_acquire) == ticket;
  }

  void await(Ticket ticket) const noexcept {
    if (!has_turn(ticket)) [[unlikely]] {
      await_slowly(ticket);
    }
  }

  PARLEY_NOINLINE void await_slowly(Ticket ticket) const noexcept {
    SpinWait spin("a ticket lock");
    do {
      spin.pause_in_line(serving_);
    } while (!has_turn(ticket));
  }

  Atomic<Ticket> next_{kFirstTicket<Ticket>};
  Atomic<Ticket> serving_{kFirstTicket<Ticket>};
};

}  // namespace parley::internal

#endif  // PARLEY_SYNC_INTERNAL_TICKET_LINE_H_
