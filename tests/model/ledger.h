// The specification of Figures 12 and 13 of "Exceptional Actris", as checks on a queue's users:
// messages come out in the order they went in, the end comes only after all of them, and each is
// received or dropped exactly once. The ledger is outside the model, so it orders nothing.

#ifndef PARLEY_TESTS_MODEL_LEDGER_H_
#define PARLEY_TESTS_MODEL_LEDGER_H_

#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <cstdio>
#include <iterator>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "parley/base/status.h"
#include "tests/model/model.h"

namespace parley::model {

class Item {
 public:
  Item(int id, int& alive) : id_(id), alive_(&alive) { ++alive; }
  Item(Item&& other) noexcept : id_(other.id()), alive_(std::exchange(other.alive_, nullptr)) {
    other.detector_.write();
  }
  Item& operator=(Item&&) = delete;
  ~Item() {
    if (alive_ != nullptr) MODEL_CHECK((*alive_)-- == 1);
  }

  int id() const {
    detector_.read();
    return id_;
  }

 private:
  RaceDetector detector_;
  int id_;
  int* alive_;
};

// One direction.
class Ledger {
 public:
  ~Ledger() { check_nothing_is_left(); }

  // Returns false if the receiver had gone. Then it must stay gone, and the message is not
  // received.
  template <typename Handle>
  bool send(Handle& handle) {
    return sent(handle.send(next()));
  }
  template <typename Handle>
  bool send_batch(Handle& handle, std::size_t count) {
    std::vector<Item> batch;
    batch.reserve(count);
    while (batch.size() < count) batch.push_back(next());
    return sent(handle.send_batch(std::move(batch)));
  }

  // Each returns the status code.
  absl::StatusCode received(const absl::StatusOr<Item>& result) {
    if (result.ok()) take(*result);
    return ended(result.status());
  }
  template <typename Handle>
  absl::StatusCode receive_batch(Handle& handle, std::size_t most) {
    std::vector<Item> batch;
    batch.reserve(most);
    const absl::StatusOr<std::size_t> count = handle.recv_batch(std::back_inserter(batch), most);
    MODEL_CHECK(batch.size() == count.value_or(0) && batch.empty() != count.ok());
    for (const Item& item : batch) take(item);
    return ended(count.status());
  }
  template <typename Handle>
  absl::StatusCode receive_all(Handle& handle) {
    for (;;) {
      const absl::StatusCode code = received(handle.recv());
      if (code != absl::StatusCode::kOk) return code;
    }
  }

  // Holds once the receiver has cancelled and no send is in progress, even if the sender lives.
  void check_nothing_is_left() const {
    MODEL_CHECK(std::ranges::count(alive_, 0) == kMostItems);
    MODEL_CHECK(received_ < first_refused_);
  }

  int received_count() const { return received_; }

  // The reason that a side must be given if it is told that the other cancelled.
  absl::StatusCode expected_reason = absl::StatusCode::kCancelled;

 private:
  static constexpr int kMostItems = 32;

  Item next() {
    const int id = made_++;
    return {id, alive_.at(static_cast<std::size_t>(id))};
  }

  bool sent(const absl::Status& status) {
    if (status.ok()) {
      MODEL_CHECK(first_refused_ > kMostItems);
      return true;
    }
    MODEL_CHECK(absl::IsCancelled(status) && cancel_reason(status).code() == expected_reason);
    first_refused_ = std::min(first_refused_, made_);
    return false;
  }

  void take(const Item& item) { MODEL_CHECK(item.id() == received_++); }

  absl::StatusCode ended(const absl::Status& status) const {
    if (absl::IsCancelled(status)) MODEL_CHECK(cancel_reason(status).code() == expected_reason);
    if (absl::IsCancelled(status) || absl::IsOutOfRange(status)) MODEL_CHECK(received_ == made_);
    return status.code();
  }

  std::array<int, kMostItems> alive_ = {};
  int made_ = 0;
  int received_ = 0;
  int first_refused_ = kMostItems + 1;  // Counting from 1.
};

// Expects every execution to pass, and says how many there were.
inline void verify(const Search& search, Job body) {
  const std::string failure = explore(search, body);
  EXPECT_TRUE(failure.empty()) << failure;
  std::printf("%lu executions\n", executions());
}

}  // namespace parley::model

#endif  // PARLEY_TESTS_MODEL_LEDGER_H_
