// Every stack, queue, bag and deque behind one interface, with its roles and its sequential model,
// for the linearizability checker and the typed tests. V is made from a number and has id().

#ifndef PARLEY_TESTS_QUEUES_SUBJECTS_H_
#define PARLEY_TESTS_QUEUES_SUBJECTS_H_

#include <algorithm>
#include <array>
#include <compare>
#include <optional>
#include <utility>
#include <vector>

#include "parley/queues/list_queue.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/queue_bag.h"
#include "parley/queues/slot_bag.h"
#include "parley/queues/spsc_ring.h"
#include "parley/queues/stack.h"
#include "parley/queues/two_stack_queue.h"
#include "parley/queues/work_stealing_deque.h"
#include "tests/linearizability/program.h"

namespace parley::linearizability {

// Which value a pop may take. A steal always takes the oldest.
enum class Order { kOldest, kNewest, kAny, kOldestOfAProducer };

// A push answers 1 or 0, and a pop the value or 0. Several values are answered as one number.
inline Value fold(Value sofar, Value value) { return (sofar * 131 + value) % 1'000'000'007; }

template <Order Takes, std::size_t Capacity>
struct CollectionModel {
  using Item = std::pair<Value, std::size_t>;  // With its producer.

  bool accepts(const Call& call, Value result) {
    const std::string_view operation = call.operation;
    if (operation == "push") return result == push({{call.argument, call.thread}});
    if (operation == "push_all") return result == push({{call.argument, 0}, {-call.argument, 0}});
    if (operation == "empty") return result == Value{items.empty()};
    if (operation == "pop") return pop(Takes, result);
    if (operation == "steal") return pop(Order::kOldest, result);
    if (operation == "push_front") items.emplace(items.begin(), call.argument, 0);
    closed = closed || operation == "close" || operation == "close_all";
    if (!operation.ends_with("_all")) return true;
    Value all = 0;
    for (; !items.empty(); items.pop_back()) all = fold(all, items.back().first);
    return result == all;
  }

  Value push(const std::vector<Item>& more) {
    if (closed || items.size() + more.size() > Capacity) return 0;
    items.insert(items.end(), more.begin(), more.end());
    return 1;
  }

  bool pop(Order order, Value result) {
    const auto item = std::ranges::find(items, result, &Item::first);
    if (item == items.end()) return result == 0 && items.empty();
    const bool allowed = order == Order::kAny ||
                         (order == Order::kOldest && item == items.begin()) ||
                         (order == Order::kNewest && item + 1 == items.end()) ||
                         (order == Order::kOldestOfAProducer &&
                          item == std::ranges::find(items, item->second, &Item::second));
    items.erase(item);
    return allowed;
  }

  auto operator<=>(const CollectionModel&) const = default;

  std::vector<Item> items;
  bool closed = false;
};

inline constexpr std::size_t kUnbounded = SIZE_MAX;

// A refused push must leave its argument, or the answer is one that no model accepts.
template <typename Side, typename V>
Value push_to(Side& side, V value) {
  if constexpr (requires { side.push(std::move(value)); }) {
    side.push(std::move(value));
    return 1;
  } else {
    const Value id = value.id();
    if (side.try_push(std::move(value))) return 1;
    return value.id() == id ? 0 : -1;  // NOLINT(bugprone-use-after-move)
  }
}

template <typename V>
Value id_of(const std::optional<V>& value) {
  return value.has_value() ? value->id() : 0;
}

template <typename Contents>
Value fold_all(const Contents& contents) {
  Value all = 0;
  for (const auto& value : contents) all = fold(all, value.id());
  return all;
}

template <typename Structure, std::size_t Capacity>
auto create() {
  if constexpr (Capacity != kUnbounded) {
    return Structure::create(Capacity).value();
  } else if constexpr (requires { Structure::create(); }) {
    return Structure::create();
  } else {
    return std::make_unique<Structure>();
  }
}

template <Order Takes, std::size_t Capacity, std::size_t Producers, std::size_t Consumers>
struct Shape {
  using Model = CollectionModel<Takes, Capacity>;
  static constexpr std::size_t kCapacity = Capacity;
  static constexpr std::size_t kProducers = Producers;
  static constexpr std::size_t kConsumers = Consumers;
  static constexpr bool kKeepsEachProducersOrder =
      Takes == Order::kOldest || Takes == Order::kOldestOfAProducer;
};

template <template <typename> class Structure, typename V, Order Takes,
          std::size_t Capacity = kUnbounded>
struct SharedSubject : Shape<Takes, Capacity, 4, 4> {
  static std::vector<Role> roles() {
    std::vector<std::string_view> operations = {"push", "push", "push", "pop",
                                                "pop",  "pop",  "empty"};
    if (Takes == Order::kNewest) operations.insert(operations.end(), {"push_all", "pop_all"});
    if (requires(Structure<V> s) { s.close(); }) operations.emplace_back("close_all");
    return {{"any", 1, operations}, {"any", 2, operations}};
  }

  Value run(const Call& call) {
    if (call.operation == "push") return push_to(*it, V(call.argument));
    if (call.operation == "pop") return id_of(it->try_pop());
    if constexpr (Takes == Order::kNewest) {
      if (call.operation == "pop_all") return fold_all(it->pop_all());
      if (call.operation == "push_all") return push_two(call.argument);
    }
    if constexpr (requires { it->close(); }) {
      if (call.operation == "close_all") return fold_all(it->close());
    }
    return it->empty();
  }

  Value push_two(Value id) {
    std::array<V, 2> two = {V(id), V(-id)};
    if constexpr (requires { it->push_all(std::move(two)); }) {
      it->push_all(std::move(two));
      return 1;
    } else {
      if (it->try_push_all(std::move(two))) return 1;
      return two[0].id() == id && two[1].id() == -id ? 0 : -1;  // NOLINT(bugprone-use-after-move)
    }
  }

  std::unique_ptr<Structure<V>> it = create<Structure<V>, Capacity>();
};

template <typename Structure, typename V, std::size_t Producers, std::size_t Consumers,
          std::size_t Capacity = kUnbounded>
struct HandlesSubject : Shape<Order::kOldest, Capacity, Producers, Consumers> {
  static constexpr bool kCloses = requires(typename Structure::Consumer c) { c.close(); };

  static std::vector<Role> roles() {
    if (kCloses) {
      return {{"producer", Producers, {"push"}},
              {"consumer", 1, {"pop", "pop", "pop", "pop", "empty", "push_front", "close"}}};
    }
    return {{"producer", Producers, {"push", "push", "push", "empty"}},
            {"consumer", Consumers, {"pop", "pop", "pop", "empty"}}};
  }

  Value run(const Call& call) {
    auto& [producer, consumer] = handles;
    if (call.operation == "push") return push_to(producer, V(call.argument));
    if (call.operation == "pop") return id_of(consumer.try_pop());
    if constexpr (kCloses) {
      if (call.operation == "push_front") consumer.push_front(V(call.argument));
      if (call.operation == "close") consumer.close();
    } else if (call.thread == 0) {
      return producer.empty();
    }
    return call.operation == "empty" && consumer.empty();
  }

  decltype(create<Structure, Capacity>()) handles = create<Structure, Capacity>();
};

template <typename Structure, typename V, std::size_t Capacity = kUnbounded>
struct DequeSubject : Shape<Order::kNewest, Capacity, 1, 4> {
  static std::vector<Role> roles() {
    return {{"owner", 1, {"push", "push", "push", "pop", "pop"}},
            {"thief", 2, {"steal", "steal", "steal", "steal", "empty"}}};
  }

  Value run(const Call& call) {
    auto& [owner, thief] = handles;
    if (call.operation == "push") return push_to(owner, V(call.argument));
    if (call.operation == "empty") return thief.empty();
    return id_of(call.operation == "pop" ? owner.try_pop() : thief.try_steal());
  }

  decltype(create<Structure, Capacity>()) handles = create<Structure, Capacity>();
};

template <typename V>
struct QueueBagSubject : Shape<Order::kOldestOfAProducer, kUnbounded, 4, 4> {
  static std::vector<Role> roles() {
    return {{"producer", 2, {"push", "push", "pop"}}, {"consumer", 2, {"pop", "pop", "empty"}}};
  }

  Value run(const Call& call) {
    if (call.operation == "pop") return id_of(bag.try_pop());
    if (call.operation == "empty") return bag.empty();
    auto& producer = producers[call.thread];
    if (!producer.has_value()) producer = bag.producer();
    return push_to(*producer, V(call.argument));
  }

  QueueBag<V> bag;
  std::optional<typename QueueBag<V>::Producer> producers[4];
};

// The simplest V, which a deque keeps in its cells.
struct Number {
  explicit Number(Value number) : value(number) {}
  Value id() const { return value; }
  Value value;
};

// A SlotBag may refuse while calls are in progress, which no sequential model shows. So it gets
// room for all of a program's pushes.
template <template <typename...> class List, typename V>
using Subjects = List<
    SharedSubject<Stack, V, Order::kNewest>, SharedSubject<BoundedStack, V, Order::kNewest, 2>,
    SharedSubject<ClosableStack, V, Order::kNewest>, SharedSubject<MpmcQueue, V, Order::kOldest>,
    SharedSubject<ListQueue, V, Order::kOldest>, SharedSubject<BoundedQueue, V, Order::kOldest, 2>,
    SharedSubject<TwoStackQueue, V, Order::kOldest>, SharedSubject<SlotBag, V, Order::kAny, 13>,
    HandlesSubject<MpscQueue<V>, V, 3, 1>, HandlesSubject<SpmcQueue<V>, V, 1, 3>,
    HandlesSubject<ClosableMpscQueue<V>, V, 3, 1>, HandlesSubject<SpscRing<V>, V, 1, 1, 2>,
    QueueBagSubject<V>, DequeSubject<WorkStealingDeque<V>, V>,
    DequeSubject<BoundedWorkStealingDeque<Number>, Number, 2>>;

}  // namespace parley::linearizability

#endif  // PARLEY_TESTS_QUEUES_SUBJECTS_H_
