#include <ck_rwlock.h>
#include <ck_spinlock.h>
#include <ck_tflock.h>

#include "bench/sync/lock_loop.h"

#define EXCLUSIVE_LOOP(lock, unlock) PARLEY_LOCK_LOOP(arena, lane, 1, lock, unlock, lock, unlock)

void run_ck_fas(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_fas_t* lock = (void*)arena->lock;
  EXCLUSIVE_LOOP(ck_spinlock_fas_lock(lock), ck_spinlock_fas_unlock(lock));
}

void run_ck_fas_backoff(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_fas_t* lock = (void*)arena->lock;
  EXCLUSIVE_LOOP(ck_spinlock_fas_lock_eb(lock), ck_spinlock_fas_unlock(lock));
}

void run_ck_ticket(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_ticket_t* lock = (void*)arena->lock;
  EXCLUSIVE_LOOP(ck_spinlock_ticket_lock(lock), ck_spinlock_ticket_unlock(lock));
}

void run_ck_ticket_backoff(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_ticket_t* lock = (void*)arena->lock;
  EXCLUSIVE_LOOP(ck_spinlock_ticket_lock_pb(lock, 5), ck_spinlock_ticket_unlock(lock));
}

void prepare_ck_clh(struct Arena* arena) {
  ck_spinlock_clh_init((void*)arena->lock, (void*)arena->first_node);
}

void run_ck_clh(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_clh_t** lock = (void*)arena->lock;
  ck_spinlock_clh_t* node = (void*)lane->node;
  EXCLUSIVE_LOOP(ck_spinlock_clh_lock(lock, node), ck_spinlock_clh_unlock(&node));
}

void run_ck_mcs(struct Arena* arena, struct Lane* lane) {
  ck_spinlock_mcs_t* lock = (void*)arena->lock;
  ck_spinlock_mcs_context_t* node = (void*)lane->node;
  EXCLUSIVE_LOOP(ck_spinlock_mcs_lock(lock, node), ck_spinlock_mcs_unlock(lock, node));
}

void run_ck_rwlock(struct Arena* arena, struct Lane* lane) {
  ck_rwlock_t* lock = (void*)arena->lock;
  PARLEY_LOCK_LOOP(arena, lane, kRoundsPerWrite, ck_rwlock_write_lock(lock),
                   ck_rwlock_write_unlock(lock), ck_rwlock_read_lock(lock),
                   ck_rwlock_read_unlock(lock));
}

void run_ck_tflock(struct Arena* arena, struct Lane* lane) {
  ck_tflock_ticket_t* lock = (void*)arena->lock;
  PARLEY_LOCK_LOOP(arena, lane, kRoundsPerWrite, ck_tflock_ticket_write_lock(lock),
                   ck_tflock_ticket_write_unlock(lock), ck_tflock_ticket_read_lock(lock),
                   ck_tflock_ticket_read_unlock(lock));
}
