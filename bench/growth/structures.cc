// Memory, lock-free structures, maps and persistent structures.

#include <cstddef>
#include <memory>
#include <utility>
#include <vector>

#include "bench/growth/harness.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/maps/sorted_list.h"
#include "parley/memory/arc.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/persistent/array.h"
#include "parley/persistent/queue.h"
#include "parley/persistent/stack.h"
#include "parley/persistent/store.h"
#include "parley/persistent/union_find.h"
#include "parley/queues/list_queue.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/queue_bag.h"
#include "parley/queues/slot_bag.h"
#include "parley/queues/spsc_ring.h"
#include "parley/queues/stack.h"
#include "parley/queues/two_stack_queue.h"
#include "parley/queues/work_stealing_deque.h"

namespace parley::bench {
namespace {

constexpr int kFixedWork = 100'000;

std::size_t unsigned_size(int count) { return static_cast<std::size_t>(count); }

struct Guarded : HazardObject<Guarded> {};

void hazard_pointers(int count) {
  std::vector<HazardPointer> hazards(unsigned_size(count));
  for (HazardPointer& hazard : hazards) {
    hazard = make_hazard_pointer();
    auto* object = new Guarded;
    hazard.reset_protection(object);
    object->retire();
  }
}

void retire_after_hazard_pointers(int count) {
  hazard_pointers(count);
  reclaim_retired();
  start_clock();
  for (int i = 0; i < 1'000; ++i) {
    (new Guarded)->retire();
    reclaim_retired();
  }
}

void retire_many(int count) {
  for (int i = 0; i < count; ++i) (new Guarded)->retire();
}

void arc_clones(int count) {
  Arc<int> first = make_arc<int>(1);
  std::vector<Arc<int>> clones(unsigned_size(count), first);
  clones.clear();
  check(first.unwrap());
}

template <typename Producer, typename Consumer>
void push_and_pop(int count, Producer& producer, Consumer& consumer) {
  for (int i = 0; i < count; ++i) {
    if constexpr (requires { producer.push(i); }) {
      producer.push(i);
    } else {
      check(producer.try_push(i));
    }
  }
  for (int i = 0; i < count; ++i) check(consumer.try_pop().has_value());
  stop_clock();
  note_retained_heap();
}

template <typename Container>
void plain(int count) {
  Container container;
  push_and_pop(count, container, container);
}

template <typename Container>
void bounded(int count) {
  const auto container = Container::create(unsigned_size(count)).value();
  push_and_pop(count, *container, *container);
}

template <typename Container>
void with_roles(int count) {
  auto [producer, consumer] = Container::create();
  push_and_pop(count, producer, consumer);
}

void ring(int count) {
  auto [producer, consumer] = SpscRing<int>::create(unsigned_size(count)).value();
  push_and_pop(count, producer, consumer);
}

void deque(int count) {
  auto ends = WorkStealingDeque<int>::create();
  push_and_pop(count, ends.first, ends.first);
}

void bounded_deque(int count) {
  auto ends = BoundedWorkStealingDeque<int>::create(unsigned_size(count)).value();
  push_and_pop(count, ends.first, ends.first);
}

void bag_values(int count) {
  QueueBag<int> bag;
  auto producer = bag.producer();
  push_and_pop(count, producer, bag);
}

void use_producers(QueueBag<int>& bag, int count) {
  std::vector<QueueBag<int>::Producer> producers;
  producers.reserve(unsigned_size(count));
  for (int i = 0; i < count; ++i) producers.emplace_back(bag.producer()).push(i);
  for (int i = 0; i < count; ++i) check(bag.try_pop().has_value());
}

void bag_producers(int count) {
  QueueBag<int> bag;
  use_producers(bag, count);
}

void bag_after_producers(int count) {
  QueueBag<int> bag;
  use_producers(bag, count);
  check(!bag.try_pop().has_value());
  start_clock();
  for (int i = 0; i < kFixedWork / 10; ++i) check(!bag.try_pop().has_value());
  stop_clock();
  note_retained_heap();
}

template <typename Map>
void fill_and_empty(Map& map, int count) {
  for (int key = 0; key < count; ++key) check(map.insert(key, key));
  for (int key = 0; key < count; ++key) check(map.find(key).has_value());
  map.for_each([](int /*key*/, int /*value*/) {});
  for (int key = 1; key < count; ++key) check(map.erase(key));
}

template <typename Map>
void map_keys(int count) {
  Map map;
  fill_and_empty(map, count);
}

template <typename Map>
void emptied_map(int count) {
  Map map;
  fill_and_empty(map, count);
  map.for_each([](int /*key*/, int /*value*/) {});
  start_clock();
  for (int i = 0; i < 200; ++i) map.for_each([](int /*key*/, int /*value*/) {});
  stop_clock();
  note_retained_heap();
}

template <typename Map>
void overwrites(int count) {
  Map map;
  for (int i = 0; i < count; ++i) map.assign(i % 8, i);
  note_retained_heap();
}

struct OneHash {
  std::size_t operator()(int /*key*/) const noexcept { return 1; }
};

template <typename Map>
void overwrite_while_iterating(int count) {
  Map map;
  for (int key = 0; key < count; ++key) map.assign(key, 0);
  map.for_each([&](int key, int value) { map.assign(key, value + 1); });
}

template <typename Sequence>
void persistent_sequence(int count) {
  Sequence full;
  for (int i = 0; i < count; ++i) full = full.push(i);
  Sequence rest = full;
  for (int i = 0; i < count; ++i) rest = rest.pop().value();
  full = rest;
  note_retained_heap();
}

void array_versions(int count) {
  const auto first = PersistentArray<int>::create(unsigned_size(count), 0).value();
  auto last = first;
  for (std::size_t i = 0; i < unsigned_size(count); ++i) last = last.set(i, 1).value();
  check(first.get(0).value() == 0 && last.get(0).value() == 1);
}

void store_snapshots(int count) {
  PersistentStore store;
  const auto cell = store.make_ref(0);
  std::vector<PersistentStore::Snapshot> snapshots;
  for (int i = 0; i < count; ++i) {
    snapshots.push_back(store.capture());
    check(store.set(cell, i));
  }
  check(store.restore(snapshots.front()).ok() && store.restore(snapshots.back()).ok());
  snapshots = std::vector<PersistentStore::Snapshot>();
  note_retained_heap();
}

void unions(int count) {
  auto sets = UnionFind::create(unsigned_size(count)).value();
  const UnionFind::Snapshot apart = sets.capture();
  for (std::size_t i = 1; i < unsigned_size(count); ++i) check(sets.unite(i - 1, i));
  for (std::size_t i = 0; i < unsigned_size(count); ++i) check(sets.find(i));
  check(sets.restore(apart));
}

}  // namespace

Jobs structure_jobs() {
  using Hashed = HashMap<int, int>;
  using Colliding = HashMap<int, int, OneHash>;
  using Skipping = SkipListMap<int, int>;
  return {
      {"Hazard pointers that live at once", 3'000, hazard_pointers},
      {"Reclaiming, after so many hazard pointers", 3'000, retire_after_hazard_pointers, kConstant},
      {"Retired objects", 50'000, retire_many, kLinear, kConstant},
      {"`Arc`: clones", 100'000, arc_clones},
      {"`Stack`", 30'000, plain<Stack<int>>},
      {"`BoundedStack`", 30'000, bounded<BoundedStack<int>>},
      {"`ClosableStack`", 30'000, plain<ClosableStack<int>>},
      {"`MpmcQueue`", 30'000, plain<MpmcQueue<int>>},
      {"`ListQueue`", 30'000, plain<ListQueue<int>>},
      {"`BoundedQueue`", 30'000, bounded<BoundedQueue<int>>},
      {"`MpscQueue`", 30'000, with_roles<MpscQueue<int>>},
      {"`SpmcQueue`", 30'000, with_roles<SpmcQueue<int>>},
      {"`TwoStackQueue`", 30'000, plain<TwoStackQueue<int>>},
      {"`ClosableMpscQueue`", 30'000, with_roles<ClosableMpscQueue<int>>},
      {"`SpscRing`", 100'000, ring, kLinear, kLinear, kLinear},
      {"`WorkStealingDeque`", 100'000, deque},
      {"`BoundedWorkStealingDeque`", 100'000, bounded_deque, kLinear, kLinear, kLinear},
      {"`SlotBag`", 30'000, bounded<SlotBag<int>>, kLinear, kLinear, kLinear},
      {"`QueueBag`: values", 30'000, bag_values},
      {"`QueueBag`: producers", 2'000, bag_producers},
      {"`QueueBag`: polling, after so many producers", 1'000, bag_after_producers, kConstant},
      {"`HashMap`: keys", 20'000, map_keys<Hashed>},
      // A table of more than 32,768 keys is a mapping, which the heap's figures leave out.
      {"`HashMap`: keys, with the table on the heap", 3'000, map_keys<Hashed>},
      {"`HashMap`: `for_each`, after so many keys", 20'000, emptied_map<Hashed>, kConstant},
      {"`HashMap`: overwrites", 30'000, overwrites<Hashed>, kLinear, kConstant},
      {"`HashMap`: overwrites in `for_each`", 20'000, overwrite_while_iterating<Hashed>},
      {"`HashMap`: keys with one hash", 200, map_keys<Colliding>, kQuadratic},
      {"`HashMap`: the same, overwritten in `for_each`", 150, overwrite_while_iterating<Colliding>,
       kQuadratic},
      {"`SkipListMap`: keys", 10'000, map_keys<Skipping>},
      {"`SkipListMap`: `for_each`, after so many keys", 10'000, emptied_map<Skipping>, kConstant},
      {"`SkipListMap`: overwrites", 30'000, overwrites<Skipping>, kLinear, kConstant},
      {"`SortedList`: keys", 200, map_keys<SortedList<int, int>>, kQuadratic},
      {"`PersistentStack`", 30'000, persistent_sequence<PersistentStack<int>>},
      {"`PersistentQueue`", 20'000, persistent_sequence<PersistentQueue<int>>},
      {"`PersistentArray`: versions", 20'000, array_versions},
      {"`PersistentStore`: snapshots", 20'000, store_snapshots},
      {"`UnionFind`", 20'000, unions},
  };
}

}  // namespace parley::bench
