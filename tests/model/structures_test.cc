// The stacks, queues, bags and deques on the model. Here a segment has two cells, a deque starts
// with one, and every retired node is reclaimed at the first chance.

#include <gtest/gtest.h>

#include "tests/model/ledger.h"
#include "tests/model/model_runner.h"
#include "tests/queues/subjects.h"

namespace parley::linearizability {
namespace {

// On the heap, so that one that is never destroyed is a leak.
class Item {
 public:
  explicit Item(Value id) : id_(std::make_unique<internal::Plain<Value>>(id)) {}
  Item(Item&& other) noexcept : id_(std::move(other.id_)) { other.detector_.write(); }

  Value id() const {
    detector_.read();
    return id_ != nullptr ? Value{*id_} : 0;
  }

 private:
  std::unique_ptr<internal::Plain<Value>> id_;
  model::RaceDetector detector_;
};

template <typename S>
class Structure : public testing::Test {};

using All = Subjects<testing::Types, Item>;
TYPED_TEST_SUITE(Structure, All, );

TYPED_TEST(Structure, IsLinearizable) {
  EXPECT_EQ(check<TypeParam>(100, OnModel{model::seeded(60)}), "");
}

TYPED_TEST(Structure, MakesProgressWithOneThreadFrozen) {
  EXPECT_EQ(check<TypeParam>(40, OnModel{model::seeded(40), /*freeze_one=*/true}), "");
}

// Every schedule with one preemption, of a push and a take against two takes or a push and a take.
TYPED_TEST(Structure, SurvivesEachPreemptionOfASmallRace) {
  const bool deque = TypeParam::roles()[0].name == "owner";
  const std::string_view take = deque ? "steal" : "pop";
  Program program = {{"first", "second"},
                     {{Phase::kBefore, 0, {"push", 1}}, {Phase::kRace, 0, {"push", 2}}}};
  if (deque || TypeParam::kConsumers > 1) program.steps.push_back({Phase::kRace, 0, {"pop"}});
  program.steps.push_back({Phase::kRace, 1, {take}});
  program.steps.push_back({Phase::kRace, 1, {TypeParam::kProducers > 1 ? "push" : take, 3}});
  for (int i = 0; i < 2; ++i) program.steps.push_back({Phase::kAfter, 1, {take}});
  EXPECT_EQ(OnModel{model::bounded(1)}(
                [&](Parallel parallel) { return run_once<TypeParam>(program, parallel); }),
            "");
}

// With nothing but the deque to order them, unlike in the linearizability checker.
TEST(Deque, TheOwnerAndThievesNeverShareAValueInEitherMode) {
  for (const bool heavy_fence_works : {true, false}) {
    model::Search search = model::seeded(30'000);
    search.heavy_fence_works = heavy_fence_works;
    model::verify(search, [] {
      auto [owner, thief] = WorkStealingDeque<Item>::create();
      Value pushed = 0;
      Value taken = 0;
      const auto work = [&](unsigned steps) {
        for (; steps > 0; --steps) {
          if (model::choose(2) == 0) {
            owner.push(Item(++pushed));
          } else if (id_of(owner.try_pop()) != 0) {
            ++taken;
          }
        }
      };
      const auto steal = [&] {
        for (int i = 0; i < 2; ++i) {
          if (id_of(thief.try_steal()) != 0) ++taken;
        }
      };
      for (unsigned n = model::choose(4); n > 0; --n) owner.push(Item(++pushed));
      work(model::choose(2));
      model::parallel([&] { work(6); }, steal, steal);
      while (owner.try_pop().has_value()) ++taken;
      MODEL_CHECK(taken == pushed);
    });
  }
}

TEST(Deque, ThatAlwaysHoldsAValueIsNeverSeenEmpty) {
  model::verify(model::bounded(2), [] {
    auto [owner, thief] = WorkStealingDeque<int>::create();
    owner.push(1);
    model::parallel(
        [&] {
          owner.push(2);
          MODEL_CHECK(thief.try_steal() == 1);
        },
        [&] { MODEL_CHECK(!thief.empty()); });
  });
}

TEST(SpscRing, IsNeverFoundFullAndEmptyAtOnce) {
  model::verify(model::bounded(3), [] {
    auto [producer, consumer] = SpscRing<int>::create(2).value();
    MODEL_CHECK(producer.try_push(1));
    const bool only_looks = model::choose(2) == 1;
    bool full = false;
    bool empty = false;
    model::parallel([&] { full = producer.try_push(2) && !producer.try_push(3); },
                    [&] {
                      MODEL_CHECK(consumer.try_pop() == 1);
                      empty = only_looks ? consumer.empty() : !consumer.try_pop().has_value();
                    });
    MODEL_CHECK(!(full && empty));
  });
}

TEST(SpscRing, ReusesASlotOnlyAfterItWasEmptied) {
  model::verify(model::bounded(3), [] {
    auto [producer, consumer] = SpscRing<int>::create(1).value();
    model::RaceDetector slot;
    MODEL_CHECK(producer.try_push(1));
    model::parallel(
        [&] {
          if (producer.try_push(2)) slot.write();
        },
        [&] {
          slot.read();
          MODEL_CHECK(consumer.try_pop() == 1);
        });
  });
}

TEST(QueueBag, AConsumerStartsAtALaneThatItHasNeverSeen) {
  model::verify(model::bounded(1), [] {
    QueueBag<int> bag;
    // Finding these later would order the threads.
    static_cast<void>(std::pair(make_hazard_pointer(), make_hazard_pointer()));
    model::parallel([&] { static_cast<void>(bag.empty()); },
                    [&] {
                      const QueueBag<int>::Producer first = bag.producer();
                      bag.producer().push(1);
                      MODEL_CHECK(bag.try_pop() == 1);
                    });
  });
}

TEST(ClosableStack, WhoeverFindsItClosedSeesWhatCameBefore) {
  model::verify(model::exhaustive(), [] {
    ClosableStack<int> stack;
    internal::Plain<int> result = 0;
    model::parallel(
        [&] {
          result = 1;
          stack.close();
        },
        [&] { MODEL_CHECK(stack.try_push(1) || result == 1); });
  });
}

TEST(SlotBag, HandsOverItsOnlySlot) {
  model::verify(model::bounded(2), [] {
    const auto bag = SlotBag<Item>::create(1).value();
    MODEL_CHECK(bag->try_push(Item(1)));
    model::parallel([&] { MODEL_CHECK(id_of(bag->try_pop()) == 1); },
                    [&] { MODEL_CHECK(push_to(*bag, Item(2)) >= 0); });
  });
}

TEST(QueueBag, KeepsTheValuesOfProducersThatHaveGone) {
  model::verify(model::bounded(2), [] {
    QueueBag<Item> bag;
    const auto produce = [&] { bag.producer().push(Item(1)); };
    model::parallel(produce, produce);
    MODEL_CHECK(bag.try_pop().has_value() && bag.try_pop().has_value() && bag.empty());
  });
}

TEST(MpmcQueue, IsNotFoundEmptyWhileOneValueReplacesAnother) {
  model::verify(model::bounded(2), [] {
    MpmcQueue<Item> queue;
    queue.push(Item(1));
    model::parallel(
        [&] {
          queue.push(Item(2));
          MODEL_CHECK(id_of(queue.try_pop()) == 1);
        },
        [&] { MODEL_CHECK(!queue.empty()); });
  });
}

// Two producers may be anywhere in their pushes, and a consumer may be skipping their cells.
TEST(MpmcQueue, ShowsAValueBehindCellsThatAreNotFilledYet) {
  model::verify(model::seeded(6000), [] {
    MpmcQueue<Item> queue;
    if (model::choose(2) == 0) queue.push(Item(1)), static_cast<void>(queue.try_pop());
    const auto work = [&] {
      queue.push(Item(1));
      MODEL_CHECK(!queue.empty() && id_of(queue.try_pop()) == 1);
    };
    model::parallel(work, work, work);
    MODEL_CHECK(queue.empty());
  });
}

TEST(SpareBlocks, EachHasOneOwnerAtATime) {
  model::verify(model::bounded(2), [] {
    const auto work = [] {
      for (int i = 0; i < 2; ++i) {
        void* const spare = internal::take_spare_block();
        internal::keep_spare_block(spare != nullptr ? spare : internal::new_block());
      }
    };
    model::parallel(work, work, [] { internal::keep_spare_block(internal::new_block()); });
  });
}

// Here a new table has room for one more lane than twice those that it keeps.
TEST(QueueBag, LosesNothingWhileItsTableIsReplaced) {
  model::verify(model::seeded(5000), [] {
    QueueBag<Item> bag;
    const auto work = [&] {
      for (int i = 0; i < 2; ++i) {
        bag.producer().push(Item(1));
        MODEL_CHECK(id_of(bag.try_pop()) == 1);
      }
    };
    model::parallel(work, work, work);
    MODEL_CHECK(bag.empty());
  });
}

}  // namespace
}  // namespace parley::linearizability
