#include "tests/soak/links.h"

#include <array>
#include <atomic>
#include <iterator>
#include <vector>

#include "parley/protocols/session.h"
#include "parley/queues/spsc_queue.h"
#include "tests/support/heap.h"

namespace parley::soak {
namespace {

using Id = std::uint64_t;

// How many values of a stream have been destroyed, and the sum of their ids. Relaxed, so that the
// counts do not hide a race from ThreadSanitizer.
struct Graves {
  std::atomic<Id> count = 0;
  std::atomic<Id> sum = 0;
};

struct Word {
  Word(Id number, Graves& /*graves*/) : id(number) {}
  Id id;
};

struct Counted {
  Counted(Id number, Graves& where) : id(number), graves(&where) {}
  Counted(Counted&& other) noexcept : id(other.id), graves(std::exchange(other.graves, nullptr)) {}
  ~Counted() {
    if (graves == nullptr) return;
    graves->count.fetch_add(1, std::memory_order_relaxed);
    graves->sum.fetch_add(id, std::memory_order_relaxed);
  }

  Id id;
  Graves* graves;
};

struct alignas(128) Large : Counted {
  using Counted::Counted;
  std::array<Id, 40> ballast = {};
};

// It is counted only when its own queue is cancelled.
struct Nested {
  Nested(Id number, Graves& graves) : id(number) {
    auto [tx, rx] = make_queue<Counted>();
    require(tx.send(Counted(number, graves)).ok());
    inner = std::move(rx);
  }

  Id id;
  Receiver<Counted> inner;
};

template <typename T>
class Stream final : public Link {
 public:
  Stream(Random& random, Id length)
      : length_(length),
        sender_closes_(random() % 4 != 0),
        receiver_leaves_after_(random() % 4 == 0 ? random() % (length + 1) : ~Id{0}) {
    std::tie(tx_, rx_) = make_queue<T>({.streaming = random() % 8 != 0});
  }

  bool step_sender(Random& random) override {
    const Id count = std::min(length_ - made_, burst(random));
    const auto manner = random() % 8;
    absl::Status status;
    if (manner < 2) {
      std::vector<T> batch;
      batch.reserve(count);
      while (batch.size() < count) batch.emplace_back(made_++, graves_);
      status = tx_.send_batch(std::move(batch));
    } else {
      for (Id i = 0; i < count && status.ok(); ++i) {
        T message(made_++, graves_);
        status = manner == 2 ? send_despite_failure(message) : tx_.send(std::move(message));
      }
    }
    if (status.ok() && made_ < length_) return true;
    // Without memory, a refusal comes without its reason.
    require(status.ok() || cancel_reason(status) == absl::DataLossError("receiver") ||
            (manner == 2 && absl::IsCancelled(status)));
    sender_closes_ ? tx_.close() : tx_.cancel(absl::DataLossError("sender"));
    return false;
  }

  bool step_receiver(Random& random) override {
    if (received_ >= receiver_leaves_after_) {
      rx_.cancel(absl::DataLossError("receiver"));
      return false;
    }
    const Id count = burst(random);
    const auto manner = random() % 8;
    const Wait wait = random() % 2 == 0 ? Wait() : std::chrono::microseconds(random() % 200);
    absl::Status status;
    if (manner < 2) {
      std::vector<T> batch;
      status = rx_.recv_batch(std::back_inserter(batch), count, wait).status();
      for (const T& message : batch) require(message.id == received_++);
    } else {
      for (Id i = 0; i < count && status.ok(); ++i) {
        const absl::StatusOr<T> message = manner == 2 ? rx_.try_recv() : rx_.recv(wait);
        if (message.ok()) {
          require(message->id == received_++);
        } else {
          status = message.status();
        }
      }
    }
    if (status.ok() || absl::IsUnavailable(status) || absl::IsDeadlineExceeded(status)) return true;
    require(received_ == length_);
    require(sender_closes_ ? rx_.status().ok()
                           : cancel_reason(status) == absl::DataLossError("sender"));
    return false;
  }

  void settle(Totals& totals) const override {
    if (!std::same_as<T, Word>) {
      require(graves_.count == made_ && graves_.sum == made_ * (made_ - 1) / 2);
    }
    totals.received += received_;
    totals.dropped += made_ - received_;
  }

 private:
  static Id burst(Random& random) {
    const Id scale = Id{1} << (random() % 15);
    return 1 + random() % scale;
  }

  absl::Status send_despite_failure(T& message) {
    try {
      const test::FailAllocation fail;
      return tx_.send(std::move(message));
    } catch (const std::bad_alloc&) {
      return tx_.send(std::move(message));  // NOLINT(bugprone-use-after-move)
    }
  }

  const Id length_;
  const bool sender_closes_;
  const Id receiver_leaves_after_;
  Sender<T> tx_;
  Receiver<T> rx_;
  alignas(64) Graves graves_;
  alignas(64) Id made_ = 0;
  alignas(64) Id received_ = 0;
};

class Conversation final : public Link {
 public:
  explicit Conversation(Id length) : length_(length) {
    std::tie(client_, server_) = make_session(proto::rec([](const Protocol& again) {
      return proto::send<Id>().or_cancel().then(proto::recv<std::string>().then(again));
    }));
  }

  bool step_sender(Random& /*random*/) override {
    if (asked_ == length_) {
      client_.cancel();
      return false;
    }
    require(client_.send(asked_).ok());
    require(client_.recv<std::string>().value() == std::to_string(asked_++));
    return true;
  }

  bool step_receiver(Random& random) override {
    const Wait wait = random() % 4 != 0 ? Wait() : std::chrono::microseconds(random() % 100);
    const absl::StatusOr<Id> id = server_.recv<Id>(wait);
    if (!id.ok()) return absl::IsDeadlineExceeded(id.status());
    require(*id == answered_++ && server_.send(std::to_string(*id)).ok());
    return true;
  }

  void settle(Totals& totals) const override {
    require(answered_ == length_ && absl::IsCancelled(server_.status()));
    totals.received += 2 * length_;
  }

 private:
  const Id length_;
  Session client_;
  Session server_;
  Id asked_ = 0;
  Id answered_ = 0;
};

}  // namespace

std::unique_ptr<Link> make_stream(Random& random, std::uint64_t length) {
  switch (random() % 6) {
    case 0:
      return std::make_unique<Stream<Large>>(random, length / 32);
    case 1:
      return std::make_unique<Stream<Nested>>(random, length / 64);
    case 2:
    case 3:
      return std::make_unique<Stream<Counted>>(random, length / 2);
    default:
      return std::make_unique<Stream<Word>>(random, length);
  }
}

std::unique_ptr<Link> make_conversation(std::uint64_t length) {
  return std::make_unique<Conversation>(length);
}

}  // namespace parley::soak
