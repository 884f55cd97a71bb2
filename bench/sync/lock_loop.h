// The loop that every lock runs, in C so that Concurrency Kit's locks are inlined into the same
// one.

#ifndef PARLEY_BENCH_SYNC_LOCK_LOOP_H_
#define PARLEY_BENCH_SYNC_LOCK_LOOP_H_

#include <stdalign.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { kMostThreads = 16 };

struct Lane {
  alignas(128) uint64_t rounds;
  uint64_t writes;
  alignas(128) unsigned char node[64];  // For a queue lock that asks its caller for one.
};

// It starts as zeros. The lock shares a cache line with what it guards, as a member would.
struct Arena {
  alignas(128) volatile uint64_t guarded;
  unsigned char lock[56];
  alignas(128) int stop;
  unsigned work;  // Steps inside the lock, and as many outside.
  alignas(128) unsigned char first_node[64];
  struct Lane lanes[kMostThreads];
};

static inline void spend(unsigned steps) {
  for (unsigned i = 0; i < steps; ++i) __asm__ volatile("");
}

// One round in `period` writes, and the others read.
#define PARLEY_LOCK_LOOP(arena, lane, period, lock, unlock, lock_shared, unlock_shared) \
  do {                                                                                  \
    const unsigned work = (arena)->work;                                                \
    uint64_t rounds = 0;                                                                \
    while (!__atomic_load_n(&(arena)->stop, __ATOMIC_RELAXED)) {                        \
      if (rounds % (period) == 0) {                                                     \
        lock;                                                                           \
        (arena)->guarded = (arena)->guarded + 1;                                        \
        spend(work);                                                                    \
        unlock;                                                                         \
      } else {                                                                          \
        lock_shared;                                                                    \
        __asm__ volatile("" : : "r"((arena)->guarded));                                 \
        spend(work);                                                                    \
        unlock_shared;                                                                  \
      }                                                                                 \
      __atomic_store_n(&(lane)->rounds, ++rounds, __ATOMIC_RELAXED);                    \
      spend(work);                                                                      \
    }                                                                                   \
    (lane)->writes = (rounds + (period) - 1) / (period);                                \
  } while (0)

enum { kRoundsPerWrite = 8 };  // For the reader-writer locks.

void prepare_ck_clh(struct Arena* arena);  // The others start as zeros.

void run_ck_fas(struct Arena* arena, struct Lane* lane);
void run_ck_fas_backoff(struct Arena* arena, struct Lane* lane);
void run_ck_ticket(struct Arena* arena, struct Lane* lane);
void run_ck_ticket_backoff(struct Arena* arena, struct Lane* lane);
void run_ck_clh(struct Arena* arena, struct Lane* lane);
void run_ck_mcs(struct Arena* arena, struct Lane* lane);
void run_ck_rwlock(struct Arena* arena, struct Lane* lane);
void run_ck_tflock(struct Arena* arena, struct Lane* lane);

#ifdef __cplusplus
}
#endif

#endif  // PARLEY_BENCH_SYNC_LOCK_LOOP_H_
