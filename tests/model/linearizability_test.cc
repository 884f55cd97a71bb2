// The linearizability checker under the model checker: on broken structures, and on Parley's.

#include "tests/linearizability/spsc_subject.h"
#include "tests/model/model_runner.h"
#include "tests/support/outcomes.h"

namespace parley::linearizability {
namespace {

using internal::Atomic;
using test::contains;

const OnModel kRunner = {model::seeded(300)};

struct CounterModel {
  bool accepts(const Call& call, Value result) {
    return result == std::exchange(count, count + (call.operation == "increment" ? 1 : 0));
  }
  auto operator<=>(const CounterModel&) const = default;

  Value count = 0;
};

// Right if there is one writer.
template <std::size_t Writers>
struct LoadStoreCounter {
  using Model = CounterModel;

  static std::vector<Role> roles() {
    return {{"writer", Writers, {"increment"}}, {"reader", 2, {"read"}}};
  }
  Value run(const Call& call) {
    const Value old = count.load();
    if (call.operation == "increment") count.store(old + 1);
    return old;
  }

  Atomic<Value> count;
};

TEST(Linearizability, KeepsToRolesAndShrinksALostUpdateToTwoSteps) {
  EXPECT_EQ(check<LoadStoreCounter<1>>(20, kRunner), "");
  EXPECT_TRUE(contains(check<LoadStoreCounter<2>>(20, kRunner), "shrunk to 2 steps"));
}

// An array whose producers reserve a place and then fill it. It loses nothing, but while one
// producer is slow it claims to be empty although a later push has returned.
struct ReservingQueue {
  using Model = QueueModel;

  static std::vector<Role> roles() {
    return {{"producer", 2, {"send"}}, {"consumer", 1, {"recv"}}};
  }
  Value run(const Call& call) {
    if (call.operation == "send") {
      slots[reserved.fetch_add(1)].store(call.argument);
      return 0;
    }
    const Value message = slots[taken].load();
    if (message == 0) return failure(absl::StatusCode::kUnavailable);
    ++taken;
    return message;
  }

  Atomic<Value> slots[24];
  Atomic<int> reserved;
  int taken = 0;
};

TEST(Linearizability, RejectsAFalseReportOfEmptiness) {
  EXPECT_TRUE(contains(check<ReservingQueue>(20, kRunner), "shrunk to 3 steps"));
}

// A work-stealing deque, whose owner may forget to race the thieves for the last item.
template <bool RacesForTheLast>
struct Deque {
  struct Model {
    bool accepts(const Call& call, Value result) {
      if (call.operation == "push") return items.emplace_back(call.argument) != 0;
      if (items.empty()) return result == 0;
      const auto item = call.operation == "pop" ? items.end() - 1 : items.begin();
      const bool right = *item == result;
      items.erase(item);
      return right;
    }
    auto operator<=>(const Model&) const = default;

    std::vector<Value> items;
  };

  static std::vector<Role> roles() {
    return {{"owner", 1, {"push", "pop"}}, {"thief", 2, {"steal"}}};
  }

  Value run(const Call& call) {
    if (call.operation == "steal") return steal();
    if (call.operation == "pop") return pop();
    slots[bottom.load()].store(call.argument);
    bottom.fetch_add(1);
    return 0;
  }
  Value steal() {
    for (int first = top.load(); first < bottom.load();) {
      const Value item = slots[first].load();
      if (top.compare_exchange_strong(first, first + 1)) return item;
    }
    return 0;
  }
  Value pop() {
    const int last = bottom.fetch_sub(1) - 1;
    int first = top.load();
    if (first < last || (first == last && !RacesForTheLast)) return slots[last].load();
    const bool won = first == last && top.compare_exchange_strong(first, first + 1);
    bottom.store(last + 1);
    return won ? slots[last].load() : 0;
  }

  Atomic<Value> slots[24];
  Atomic<int> top;
  Atomic<int> bottom;
};

TEST(Linearizability, RejectsAnOwnerThatDoesNotRaceItsThieves) {
  EXPECT_EQ(check<Deque<true>>(30, kRunner), "");
  EXPECT_TRUE(contains(check<Deque<false>>(30, kRunner), "not linearizable"));
}

TEST(Linearizability, AcceptsTheQueue) { EXPECT_EQ(check<QueueSubject>(200, kRunner), ""); }

TEST(Linearizability, AcceptsTheChannel) { EXPECT_EQ(check<ChannelSubject>(200, kRunner), ""); }

}  // namespace
}  // namespace parley::linearizability
