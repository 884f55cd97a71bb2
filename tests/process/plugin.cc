// A plug-in that has a hidden copy of Parley.

#include <dlfcn.h>

#include <mutex>

#include "parley/maps/hash_map.h"
#include "parley/pool/pool.h"
#include "parley/queues/spsc_queue.h"
#include "parley/sync/clh_lock.h"
#include "tests/process/time_limits.h"

// The loader holds its lock while this waits for another thread.
static const int kSeven =
    parley::make_pool({.workers = 1}).value().async([] { return 7; }).get().value();

static const bool kHostHelped = [] {
  const auto in_constructor = reinterpret_cast<bool (*)()>(dlsym(RTLD_DEFAULT, "in_constructor"));
  return in_constructor == nullptr || in_constructor();
}();

// Leaves its caller with everything that Parley keeps for a thread, and starts a hidden thread.
extern "C" bool use_parley() {
  parley::HashMap<int, int> map;
  map.insert(1, 1);
  map.erase(1);
  parley::ClhLock lock;
  for (int i = 0; i < 3; ++i) const std::lock_guard guard(lock);
  parley::test::on_alarm_thread([] {});
  auto [tx, rx] = parley::make_queue<int>();
  return kHostHelped && tx.send(kSeven).ok() && rx.recv().value_or(0) == 7;
}
