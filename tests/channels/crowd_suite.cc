// Large Selectors that wait, on every kind of channel. It runs between threads here, and between
// fibers in tests/fibers.

#include <algorithm>
#include <atomic>
#include <deque>
#include <random>

#include "parley/sync/semaphore.h"
#include "tests/channels/crowd.h"
#include "tests/channels/flavours.h"
#include "tests/support/outcomes.h"
#include "tests/support/together.h"

namespace parley::test {
namespace {

PARLEY_FLAVOUR_SUITE(CrowdOfStreams, Flavour::kStream);
PARLEY_FLAVOUR_SUITE(CrowdOfBounds, Flavour::kWaits);
PARLEY_FLAVOUR_SUITE(CrowdOfShared, Flavour::kManyReceivers);

constexpr std::size_t kChannels = 100;

TEST_P(CrowdOfStreams, ReceivesEachMessageInOrderAndVisitsFewArms) {
  constexpr int kMessages = 1500;
  for (const bool by_priority : {false, true}) {
    std::vector<Ends> all(kChannels);
    std::ranges::generate(all, make);
    Crowd crowd({.by_priority = by_priority});
    Semaphore received(0);
    int next = 0;
    for (Ends& ends : all) {
      ends.rx->add_to(crowd.selector, [&](absl::StatusOr<Note> note) {
        EXPECT_EQ(note.value().id, next++);
        received.release();
      });
    }
    std::size_t most_listed = 0;
    together({[&] {
                std::minstd_rand random;
                for (int i = 0; i < kMessages; ++i) {
                  EXPECT_OK(all[random() % kChannels].tx->send(i));
                  EXPECT_OK(received.acquire());
                }
              },
              [&] {
                while (next < kMessages) {
                  ASSERT_OK(crowd.selector.select());
                  if (next > kMessages / 2) most_listed = std::max(most_listed, crowd.listed());
                }
              }});
    EXPECT_LT(most_listed, kChannels * 3 / 4);
  }
}

TEST_P(CrowdOfStreams, LosesNothingWhileItsArmsComeAndGo) {
  constexpr int kEach = 1000;
  std::vector<Ends> all(kChannels);
  std::ranges::generate(all, make);
  const auto send = [&](std::size_t first) {
    std::minstd_rand random(static_cast<unsigned>(first + 1));
    for (int i = 0; i < kEach; ++i) {
      EXPECT_OK(all[random() % (kChannels / 2) * 2 + first].tx->send(i));
    }
  };
  int count = 0;
  const auto receive = [&] {
    Crowd crowd;
    const auto add = [&](const Ends& ends) {
      return ends.rx->add_to(crowd.selector, [&](absl::StatusOr<Note> got) { count += got.ok(); });
    };
    std::vector<std::size_t> ids(kChannels);
    std::ranges::transform(all, ids.begin(), add);
    for (std::minstd_rand random; count < 2 * kEach;) {
      crowd.selector.select(std::chrono::microseconds(random() % 200)).IgnoreError();
      const std::size_t i = random() % kChannels;
      if (random() % 4 == 0) count += all[i].rx->recv(std::chrono::microseconds(5)).ok();
      if (random() % 4 == 0 && crowd.selector.remove(ids[i])) ids[i] = add(all[i]);
    }
  };
  together({[&] { send(0); }, [&] { send(1); }, receive});
  EXPECT_EQ(count, 2 * kEach);
}

TEST_P(CrowdOfBounds, SendsToAnotherCrowdWithoutLoss) {
  constexpr int kMessages = 1500;
  std::vector<Ends> all(kChannels / 2);
  std::ranges::generate(all, make);
  std::vector<int> received;
  together({[&] {
              Crowd crowd;
              std::deque<Note> notes;
              std::function<void(std::size_t)> offer = [&](std::size_t i) {
                if (notes.size() == kMessages) return;
                Note& note = notes.emplace_back(static_cast<int>(notes.size()));
                all[i].tx->add_to(crowd.selector, note, [&, i](const absl::Status& sent) {
                  EXPECT_OK(sent);
                  offer(i);
                });
              };
              for (std::size_t i = 0; i < all.size(); ++i) offer(i);
              for (int i = 0; i < kMessages; ++i) ASSERT_OK(crowd.selector.select());
            },
            [&] {
              Crowd crowd({.by_priority = true});
              for (Ends& ends : all) {
                ends.rx->add_to(crowd.selector,
                                [&](absl::StatusOr<Note> note) { received.push_back(note->id); });
              }
              while (received.size() < kMessages) ASSERT_OK(crowd.selector.select());
            }});
  std::ranges::sort(received);
  EXPECT_EQ(received, numbers(0, kMessages));
}

// The sender goes on until the Selector has had one, so this ends only if it is not starved.
TEST_P(CrowdOfShared, GetsItsTurnAmongPlainReceivers) {
  Crowd crowd;
  std::atomic<bool> served = false;
  rx->add_to(crowd.selector, [&](const absl::StatusOr<Note>& note) { served = note.ok(); });
  ASSERT_TRUE(crowd.settle());
  Semaphore taken(0);
  const auto compete = [&] {
    while (rx->recv().ok()) taken.release();
  };
  together({compete, compete, compete,
            [&] {
              EXPECT_OK(crowd.selector.select());
              taken.release();
            },
            [&] {
              while (!served) ASSERT_TRUE(tx->send(0).ok() && taken.acquire().ok());
              tx->close();
            }});
  EXPECT_TRUE(served);
}

}  // namespace
}  // namespace parley::test
