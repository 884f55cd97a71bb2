#include "tests/soak/crowd.h"

#include <atomic>
#include <chrono>
#include <coroutine>
#include <functional>
#include <memory>
#include <mutex>
#include <thread>
#include <vector>

#include "parley/channels/async.h"
#include "parley/channels/selector.h"
#include "parley/channels/shared_channel.h"
#include "parley/fibers/fibers.h"
#include "parley/maps/hash_map.h"
#include "parley/maps/skip_list_map.h"
#include "parley/pool/pool.h"
#include "parley/protocols/session.h"
#include "parley/sync/mutex.h"

namespace parley::soak {
namespace {

using namespace std::chrono_literals;

// What destructors and callbacks use. It outlives every parcel.
struct Books {
  // Calls on these run no parcel's destructor, which would wait for the lock that their caller has.
  void keep(std::uint64_t entry) {
    const std::lock_guard hold(mutex);
    ++entries;
    require(notes.first.send(entry).ok() && notes.second.recv().value() == entry);
    tally.assign(entry % 8, entry);
  }

  Mutex mutex;
  std::uint64_t entries = 0;
  std::pair<SharedSender<std::uint64_t>, MpscReceiver<std::uint64_t>> notes =
      make_mpsc<std::uint64_t>();
  HashMap<std::uint64_t, std::uint64_t> tally;
  std::atomic<std::int64_t> alive = 0;  // Parcels, coroutines and callbacks.
  std::atomic<std::int64_t> in_transit = 0;
};

// Starts at once, and frees itself when it ends.
struct Detached {
  struct promise_type {  // NOLINT(readability-identifier-naming)
    Detached get_return_object() { return {}; }
    std::suspend_never initial_suspend() noexcept { return {}; }
    std::suspend_never final_suspend() noexcept { return {}; }
    void return_void() {}
    void unhandled_exception() { std::terminate(); }
  };
};

// Resumed inside the destructor of the parcel that has the sender.
Detached mourn(Books& books, Receiver<int> receiver) {
  ++books.alive;
  const absl::StatusOr<int> last = co_await async_recv(InlineExecutor(), receiver);
  require(absl::IsCancelled(last.status()));
  receiver.cancel();
  books.keep(1);
  --books.alive;
}

class Contents {
 public:
  Contents(Books& books, std::uint64_t habits) : books_(books), habits_(habits) {
    ++books.alive;
    if (habits % 16 == 1) {
      auto ends = make_queue<int>();
      sender_ = std::move(ends.first);
      mourn(books, std::move(ends.second));
    } else if (habits % 16 == 2) {
      auto ends = make_promise<void>();
      resolver_ = std::move(ends.first);
      ++books.alive;
      ends.second.when_ready([&books](const absl::Status&) {
        books.keep(2);
        --books.alive;
      });
    }
  }

  ~Contents() {
    if (habits_ % 16 == 3) books_.keep(3);
    if (habits_ % 64 == 4) fibers::yield().IgnoreError();
    if (habits_ % 4096 == 5) fibers::sleep(20us).IgnoreError();
    sender_.cancel();
    resolver_.cancel();
    --books_.alive;
  }

 private:
  Books& books_;
  std::uint64_t habits_;
  Sender<int> sender_;
  Resolver<void> resolver_;
};

using Parcel = std::unique_ptr<Contents>;
using Channel = std::pair<SharedSender<Parcel>, SharedReceiver<Parcel>>;

Protocol delivery() { return proto::cancellable(proto::send<Parcel>()); }

class Crowd {
 public:
  Crowd(Books& books, Random& random) : books_(books) {
    for (Channel& channel : channels_) {
      constexpr std::size_t kCapacities[] = {0, 1, 3, 64};
      channel = random() % 5 == 0 ? make_mpmc<Parcel>()
                                  : make_bounded_mpmc<Parcel>(kCapacities[random() % 4]).value();
    }
  }

  // Every wait has a limit, or a partner who has one.
  void act(std::uint64_t seed, std::uint64_t steps) {
    Random random(seed);
    for (; steps > 0 && !fibers::cancelled(); --steps, ++calls_) step(random);
  }

  Pool& pool() { return pool_; }

  std::uint64_t finish() {
    for (Channel& channel : channels_) channel.first.close();
    require(pool_.close().ok());
    for (Channel& channel : channels_) {
      while (note_received(channel.second.try_recv())) continue;
    }
    while (listeners_ > 0) std::this_thread::yield();
    require(books_.in_transit == 0);
    return calls_;
  }

 private:
  Parcel parcel(Random& random) { return std::make_unique<Contents>(books_, random()); }

  void note_sent(const absl::Status& status) { books_.in_transit += status.ok() ? 1 : 0; }
  bool note_received(const absl::StatusOr<Parcel>& parcel) {
    require(!parcel.ok() || *parcel != nullptr);
    books_.in_transit -= parcel.ok() ? 1 : 0;
    return parcel.ok();
  }

  void step(Random& random) {
    const Channel& one = channels_[random() % 2];
    const Channel& other = channels_[random() % 2];
    const Wait wait(random() % 8 == 0 ? 50us : 0us);
    const std::uint64_t key = random() % 32;
    const auto sent = [this](const absl::Status& status) { note_sent(status); };
    const auto received = [this](const absl::StatusOr<Parcel>& got) { note_received(got); };
    const std::uint64_t kind = random() % 256;
    if (kind < 64) {
      sent(one.first.send(parcel(random), wait));
    } else if (kind < 128) {
      received(one.second.recv(wait));
    } else if (kind < 129) {
      // So many arms are held back, or lodge in the first selects, and the others rouse them.
      Parcel offered = parcel(random);
      Selector selector({.by_priority = key % 2 == 0});
      selector.add(on_send_from(one.first, offered, sent).when(key % 3 == 0));
      for (int i = 0; i < 36; ++i) selector.add(on_recv((i == 0 ? one : other).second, received));
      for (int i = 0; i < 4; ++i) selector.select(i < 2 ? Wait(0us) : Wait(50us)).IgnoreError();
    } else if (kind < 160) {
      select(wait, on_send(one.first, parcel(random), sent), on_recv(other.second, received))
          .IgnoreError();
    } else if (kind < 190) {
      kind % 3 == 0 ? hashed_.erase(key) : hashed_.assign(key, parcel(random));
    } else if (kind < 220) {
      kind % 3 == 0 ? ordered_.erase(key) : ordered_.assign(key, parcel(random));
    } else if (kind < 244) {
      books_.keep(key);
    } else if (kind < 248) {
      listen(one.second, 100us);
    } else if (kind < 252) {
      hand_over(random);
    } else {
      // Outside a fiber there is no scope, and this does nothing.
      const auto body = [&](fibers::Scope& scope) {
        scope.fork([&] { received(one.second.recv()); }).IgnoreError();
        return pool_.async([own = parcel(random)] {}, scope.stop_token()).wait();
      };
      fibers::scope(body, 30us).IgnoreError();
    }
  }

  Detached listen(SharedReceiver<Parcel> receiver, Wait wait) {
    ++listeners_;
    {
      const absl::StatusOr<Parcel> got = co_await async_recv(InlineExecutor(), receiver, wait);
      receiver.cancel();
      note_received(got);
    }
    --listeners_;
  }

  // A pool task is sent the end of a session, over which it is then sent a parcel; or it is not.
  void hand_over(Random& random) {
    auto [giver, taker] = make_session(delivery());
    auto [client, server] =
        make_session(proto::cancellable(proto::send<Session>().following(delivery().dual())));
    auto serve = [own = std::move(server)]() mutable {
      absl::StatusOr<Session> inner = own.recv<Session>();
      require(!is_violation(inner.status()));
      if (inner.ok()) require(!is_violation(inner->recv<Parcel>(50us).status()));
    };
    require(pool_.spawn(std::move(serve)).ok());
    if (random() % 8 != 0) require(client.send(std::move(taker)).ok());
    if (random() % 8 != 0) require(!is_violation(giver.send(parcel(random))));
  }

  Books& books_;
  Channel channels_[2];
  HashMap<std::uint64_t, Parcel> hashed_;
  SkipListMap<std::uint64_t, Parcel> ordered_;
  std::atomic<std::uint64_t> calls_ = 0;
  std::atomic<int> listeners_ = 0;
  Pool pool_ = make_pool({.workers = 2}).value();
};

}  // namespace

std::uint64_t run_crowd(Random& random) {
  Books books;
  std::uint64_t calls = 0;
  {
    Crowd crowd(books, random);
    const auto party = [&] {
      return [&crowd, seed = random(), steps = random() % 2000] { crowd.act(seed, steps); };
    };
    std::vector<std::jthread> threads;
    std::vector<Future<void>> tasks(random() % 3);
    for (Future<void>& task : tasks) task = crowd.pool().async(party());
    for (auto n = random() % 3; n > 0; --n) threads.emplace_back(party());
    for (auto n = 1 + random() % 2; n > 0; --n) {
      std::vector<std::function<void()>> parties(1 + random() % 6);
      for (std::function<void()>& fiber : parties) fiber = party();
      threads.emplace_back([parties, limit = 1ms * (1 + random() % 100)] {
        fibers::run([&] {
          return fibers::scope([&] { return fibers::all(parties); }, limit);
        }).IgnoreError();
      });
    }
    threads.clear();
    require(when_all(tasks).wait().ok());
    calls = crowd.finish();
  }
  // The maps have gone, and every value that they ever held with them.
  require(books.alive == 0);
  return calls;
}

}  // namespace parley::soak
