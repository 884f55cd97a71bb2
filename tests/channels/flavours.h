// Every kind of channel behind one interface, so that one suite is compiled once and runs on all.

#ifndef PARLEY_TESTS_CHANNELS_FLAVOURS_H_
#define PARLEY_TESTS_CHANNELS_FLAVOURS_H_

#include <gtest/gtest.h>

#include <functional>
#include <memory>
#include <numeric>
#include <optional>
#include <vector>

#include "parley/channels/selector.h"
#include "tests/channels/task.h"

namespace parley::test {

// Move-only and not assignable. The cargo shows when it is destroyed.
struct Note {
  Note(int number, std::shared_ptr<void> load = nullptr) : id(number), cargo(std::move(load)) {}
  Note(Note&& other) noexcept : id(std::exchange(other.id, -1)), cargo(std::move(other.cargo)) {}

  int id;
  std::shared_ptr<void> cargo;
};

inline std::vector<int> numbers(int from, int to) {
  std::vector<int> all(static_cast<std::size_t>(to - from));
  std::iota(all.begin(), all.end(), from);
  return all;
}

using OnSent = std::function<void(absl::Status)>;
using OnNote = std::function<void(absl::StatusOr<Note>)>;

class AnySender {
 public:
  virtual ~AnySender() = default;

  virtual absl::Status send(Note&& note, const Wait& wait = {}) = 0;
  virtual absl::Status try_send(Note&& note) = 0;
  virtual void close() = 0;
  virtual void cancel(const absl::Status& reason = {}) = 0;
  virtual absl::Status wait_peer_gone(const Wait& wait = {}) = 0;
  virtual std::size_t add_to(Selector& selector, Note& note, OnSent handler) = 0;
  virtual Task async_send(AnyExecutor executor, Note& note, Wait wait, OnSent done) = 0;

  // Not for a one-shot.
  virtual absl::Status send_batch(std::vector<Note>& notes, const Wait& wait,
                                  std::size_t* sent) = 0;
  virtual std::size_t room() = 0;

  // Null unless the side is shared.
  virtual std::unique_ptr<AnySender> clone() = 0;
};

struct AnyPollable {
  int fd;
  std::function<absl::StatusOr<Note>()> try_recv;
};

class AnyReceiver {
 public:
  virtual ~AnyReceiver() = default;

  virtual absl::StatusOr<Note> recv(const Wait& wait = {}) = 0;
  virtual absl::StatusOr<Note> try_recv() = 0;
  virtual absl::StatusOr<std::size_t> recv_batch(std::vector<Note>& out, std::size_t most) = 0;
  virtual std::vector<int> iterate(std::ptrdiff_t most = PTRDIFF_MAX) = 0;
  virtual absl::Status status() = 0;
  virtual std::size_t size() = 0;
  virtual std::optional<std::size_t> capacity() = 0;
  virtual void cancel(const absl::Status& reason = {}) = 0;
  virtual absl::Status wait_peer_gone(const Wait& wait = {}) = 0;
  virtual std::size_t add_to(Selector& selector, OnNote handler) = 0;
  virtual Task async_recv(AnyExecutor executor, Wait wait, OnNote done) = 0;
#ifndef _WIN32
  virtual AnyPollable into_pollable() = 0;
#endif
  virtual std::unique_ptr<AnyReceiver> clone() = 0;
};

struct Ends {
  std::unique_ptr<AnySender> tx;
  std::unique_ptr<AnyReceiver> rx;
};

struct Flavour {
  enum Trait : unsigned {
    kStream = 1,   // Carries any number of messages.
    kBuffers = 2,  // Holds 128 without waiting.
    kWaits = 4,    // A send waits once `capacity` are held.
    kManySenders = 8,
    kManyReceivers = 16,
  };

  const char* name;
  unsigned traits;
  std::optional<std::size_t> capacity;
  Ends (*make)(std::size_t capacity);
};

std::ostream& operator<<(std::ostream& out, const Flavour& flavour);

// Those that have all of `traits`.
std::vector<Flavour> flavours(unsigned traits);

class OnFlavour : public testing::TestWithParam<Flavour>, public Ends {
 protected:
  OnFlavour() : Ends(make()) {}

  static Ends make() { return GetParam().make(GetParam().capacity.value_or(0)); }

  // Sends until a send would wait, and returns how many that took.
  int fill() {
    int count = 0;
    while (tx->try_send(count).ok()) ++count;
    return count;
  }
};

}  // namespace parley::test

// NOLINTBEGIN(bugprone-macro-parentheses): Suite is a name.
#define PARLEY_FLAVOUR_SUITE(Suite, traits)                                              \
  using Suite = ::parley::test::OnFlavour;                                               \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::ValuesIn(::parley::test::flavours(traits)), \
                           testing::PrintToStringParamName())
// NOLINTEND(bugprone-macro-parentheses)

#endif  // PARLEY_TESTS_CHANNELS_FLAVOURS_H_
