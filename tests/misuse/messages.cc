// Each statement gives the one error that the comment above it quotes.
// `|` separates the wordings of two compilers.

#include <mutex>
#include <thread>

#include "parley/channels/broadcast.h"
#include "parley/channels/channel.h"
#include "parley/channels/pollable.h"
#include "parley/channels/selector.h"
#include "parley/channels/shared_channel.h"
#include "parley/channels/ticker.h"
#include "parley/channels/watch.h"
#include "parley/fibers/fibers.h"
#include "parley/maps/hash_map.h"
#include "parley/pool/loops.h"
#include "parley/pool/map_ordered.h"
#include "parley/pool/pool.h"
#include "parley/pool/task_group.h"
#include "parley/protocols/select.h"
#include "parley/protocols/session.h"
#include "parley/queues/mpmc_queue.h"
#include "parley/queues/spsc_ring.h"
#include "parley/queues/work_stealing_deque.h"
#include "parley/sort/merge_sort.h"

namespace proto = parley::proto;
using parley::Protocol;

void messages(parley::Session& session, parley::Sender<std::unique_ptr<int>>& tx,
              std::unique_ptr<int>& pointer) {
  // error: absl::Status cannot be a message
  auto statuses = parley::make_queue<absl::Status>();
  // error: a message must be movable
  auto mutexes = parley::make_channel<int, std::mutex>();
  // error: a message is a plain value type
  auto step = parley::proto::send<const int&>();
  // error: a message is a plain value type
  auto nothing = parley::make_oneshot<void>();
  // error: this type cannot be copied. Use std::move
  auto sent = session.send(pointer);
  // error: this type cannot be copied. Use std::move
  sent = tx.send(pointer);
  // error: Storable<T>|constraints not satisfied for class template 'MpmcQueue'
  parley::MpmcQueue<std::mutex> queue;
  // error: other clocks can jump
  auto received = session.recv<int>(std::chrono::system_clock::now());
}

void unfinished_protocols(const proto::Again<int>& again_with) {
  // error: then() takes what follows the step
  Protocol empty = proto::send<int>().then();
  // error: then() takes what follows the step
  Protocol no_return = proto::send<int>().then([](int) {});
  // error: then() takes what follows the step
  Protocol no_call = proto::send<int>().then(proto::end);
  // error: then() takes what follows the step
  Protocol no_state = proto::send<void>().then(again_with);
  // error: only a step has then()
  Protocol chained = proto::send<int>().then(proto::recv<int>()).then(proto::end());
  // error: the body of rec() takes
  Protocol loop = proto::rec([](const Protocol& again) { proto::send<int>().then(again); });
  // error: the body of rec() takes
  Protocol no_again = proto::rec([] { return proto::send<int>(); });
  // error: the body of rec() takes
  Protocol counted = proto::rec(3, [](const proto::Again<int>&, int) {});
  // error: the body of rec() takes
  auto [idle, busy] = proto::rec<2>([](const Protocol& a, const Protocol&) { return a; });
  // error: repeat() takes a count, and then the protocol
  Protocol no_body = proto::repeat(3);
  // error: as in proto::send<int>()
  Protocol untyped = proto::send("request").then(proto::end());
  // error: as in proto::recv<int>()
  Protocol untyped_reply = proto::recv();
  // error: where() takes a text, a predicate
  Protocol no_text = proto::send<int>().where([](int n) { return n > 0; });
  // error: where() takes a text, a predicate
  Protocol no_predicate = proto::send<int>().where("n > 0");
}

void missing_value(const Protocol& protocol) {
  // error: factory(capacity).value()
  auto [tx, rx] = parley::make_bounded_queue<int>(8);
  absl::Status sent = tx.send(1);
  // error: factory(capacity).value()
  auto [left, right] = parley::make_bounded_channel<int>(8);
  // error: factory(capacity).value()
  auto [many, one] = parley::make_bounded_mpsc<int>(8);
  // error: factory(capacity).value()
  const auto [senders, receivers] = parley::make_bounded_mpmc<long>(8);
  // error: factory(capacity).value()
  auto [client, server] = parley::make_bounded_session(protocol, 8);
  // error: factory(capacity).value()
  auto [producer, consumer] = parley::SpscRing<int>::create(8);
  // error: factory(capacity).value()
  auto&& [owner, thief] = parley::BoundedWorkStealingDeque<int>::create(8);
  // error: Write make_pool().value()
  parley::Pool pool = parley::make_pool();
  auto unopened = parley::make_pool();
  // error: parallel_for() takes a Pool, such as make_pool().value()
  sent = parley::parallel_for(unopened, 0, 8, [](int) {});
  // error: a Pool comes from make_pool
  parley::Pool four(4);
}

void capacities() {
  // error: Write make_bounded_queue<T>(capacity).value()
  auto [tx, rx] = parley::make_queue<int>(8);
  // error: Write make_bounded_channel<T>(capacity).value()
  auto channel = parley::make_channel<int>(8);
  // error: Write make_bounded_mpsc<T>(capacity).value()
  auto mpsc = parley::make_mpsc<int>(8);
  // error: Write make_bounded_mpmc<T>(capacity).value()
  auto mpmc = parley::make_mpmc<int>(8);
}

void copies(parley::Sender<int> tx, parley::Receiver<int> rx, parley::Endpoint<int> end,
            parley::OneShotSender<int> reply, parley::MpscReceiver<int> only,
            parley::Resolver<int> resolver, parley::Session session, parley::Pool pool) {
  // error: a Sender cannot be copied. Use std::move
  std::jthread producer([tx]() mutable { tx.close(); });
  // error: a Receiver cannot be copied. Use std::move
  auto second = rx;
  // error: an Endpoint cannot be copied. Use std::move
  auto worker = [end] {};
  // error: a OneShotSender cannot be copied. Use std::move
  auto replier = [reply] {};
  // error: an MpscReceiver cannot be copied. Use std::move
  auto consumer = [only] {};
  // error: a Resolver cannot be copied. Use std::move
  auto loader = [resolver] {};
  // error: a Session cannot be copied. Use std::move
  auto server = [session] {};
  // error: a Pool cannot be copied
  auto task = [pool] {};
}

void calls(parley::Sender<int> tx, parley::SharedSender<int> shared, parley::Endpoint<int> end,
           parley::OneShotSender<int> reply, parley::Session session, parley::Pool pool) {
  // error: send() takes a message that converts to the T
  absl::Status sent = tx.send("seven");
  // error: send() takes a message that converts to the T
  sent = shared.send(std::string("seven"));
  // error: send() takes a message that converts to the T
  sent = end.send("seven");
  // error: send() takes a message that converts to the T
  sent = reply.send("seven");
  // error: write `mutable`
  auto producer = [tx = std::move(tx)] { return tx.send(1); };
  // error: write `mutable`
  auto client = [session = std::move(session)] { return session.send(1); };
  // error: as in session.recv<int>()
  absl::StatusOr<int> n = session.recv();
  // error: as in session.try_recv<int>()
  n = session.try_recv();
  // error: For a result or a status, use async()
  sent = pool.spawn([] { return absl::OkStatus(); });
  // error: async() takes a function without parameters
  auto future = pool.async([](int k) { return k; }, 1);
  // error: for a value, use fork_promise()
  auto ran = parley::fibers::run([](parley::fibers::Scope& s) { return s.fork([] { return 1; }); });
}

void selects(parley::Sender<int> tx, parley::Receiver<int> rx, parley::Session session) {
  // error: the handler of a select arm returns void
  auto won = parley::select(parley::on_recv(rx, [](int) {}));
  // error: the handler of a select arm returns void
  won = parley::select(parley::on_send(tx, 1, [] {}));
  // error: the handler of a select arm returns void
  won = parley::select(parley::on_timer(std::chrono::seconds(1), [](int) {}));
  // error: Use on_send_from
  parley::Selector().add(parley::on_send(tx, 1, [](absl::Status) {}));
  // error: on_recv() takes a receiver
  won = parley::select(parley::on_recv(tx, [](absl::StatusOr<int>) {}));
  // error: on_send() takes a sender or an endpoint, a message of its type
  won = parley::select(parley::on_send(tx, "seven", [](absl::Status) {}));
  // error: as in on_recv<int>(session, handler)
  won = parley::select(parley::on_recv(session, [](absl::StatusOr<int>) {}));
}

parley::Task<int> one();

void tasks(parley::Pool& pool, parley::TaskGroup& group, parley::Task<int> task,
           parley::Receiver<int> rx) {
  // error: a Task cannot be copied. Use std::move
  auto result = parley::sync_wait(task);
  // error: the result of a Task is void or a plain value type
  parley::Task<const int> constant;
  // error: spawn() needs a Task<void>
  absl::Status spawned = pool.spawn(one());
  // error: this call would not run the Task that its function returns
  auto unstarted = pool.run(one);
  // error: a task of a group takes nothing or a std::stop_token
  group.spawn([] { return 1; });
  // error: it cannot be `mutable`
  auto counted = parley::map_ordered(pool, std::move(rx), [n = 0](int) mutable { return ++n; });
  // error: only a parley::Task can await this. Other coroutines give an executor
  parley::async_recv(rx).await_suspend(std::noop_coroutine());
}

void sorts(std::vector<int>& values) {
  // error: the key function must accept one const element
  absl::Status sorted = parley::merge_sort_by_key(values, [](int a, int b) { return a < b; });
  // error: the key function must return something that has operator<
  sorted = parley::merge_sort_by_key(values, [](int) {});
  // error: the key function must return something that has operator<
  sorted = parley::merge_sort_by_key(values, [](int) -> auto& { return "an array"; });
}

void maps(parley::HashMap<int, int>& counts, parley::HashMap<int, std::unique_ptr<int>>& owners) {
  // error: the function must take V&, change it, and return nothing
  counts.update(1, [](int count) { return count + 1; });
  // error: the function must take V&, change it, and return nothing
  counts.update(1, [](int count) { ++count; }, 0);
  // error: extract() copies the value
  owners.extract(1);
  // error: find_or_insert() copies the value
  owners.find_or_insert(1, nullptr);
  // error: update() copies the key and the value
  owners.update(1, [](std::unique_ptr<int>&) {});
}

void fanouts(parley::BroadcastReceiver<int>& subscriber, parley::WatchSender<int>& watch,
             parley::WatchReceiver<int>& watcher) {
  // error: every subscriber gets a copy
  auto owners = parley::make_broadcast<std::unique_ptr<int>>(1);
  // error: every subscriber gets a copy
  auto owner = parley::make_watch(std::unique_ptr<char>());
  // error: make_broadcast() takes a capacity
  auto unbounded = parley::make_broadcast<int>();
  // error: a watch always has a value
  auto empty = parley::make_watch<int>();
  // error: a bounded factory can fail
  auto [tx, rx] = parley::make_broadcast<int>(1);
  // error: a BroadcastReceiver cannot be copied
  auto second = subscriber;
  // error: a WatchReceiver cannot be copied
  auto other = watcher;
  // error: It never waits, so it takes no
  auto sent = watch.send(1, std::chrono::seconds(1));
  // error: the function must take T& and change it
  auto updated = watch.update([](int n) { return n + 1; });
  // error: the function must take T& and change it
  updated = watch.update([](int n) { ++n; });
  // error: a Ticker has no thread
  auto polled = parley::make_pollable(parley::Ticker());
}

// None of that may change what compiles, or the answer of a trait. A failure here is an error that
// no comment expects.

template <typename T>
concept TupleLike = requires { std::tuple_size<T>::value; };
template <typename Handle, typename Message>
concept Sends = requires(Handle& handle, Message message) { handle.send(message); };

using Ends = absl::StatusOr<std::pair<parley::Sender<char>, parley::Receiver<char>>>;
static_assert(!TupleLike<Ends> && !TupleLike<const Ends>);
static_assert(Sends<parley::Sender<int>, short> && !Sends<parley::Sender<int>, std::string>);
static_assert(!Sends<const parley::Sender<int>, int> && !Sends<const parley::Session, int>);
static_assert(!std::is_copy_constructible_v<parley::Sender<int>> &&
              !std::is_constructible_v<parley::Session, parley::Session&> &&
              !std::is_convertible_v<absl::StatusOr<parley::Pool>, parley::Pool>);
static_assert(std::is_nothrow_move_constructible_v<parley::OneShotSender<int>> &&
              std::is_nothrow_move_assignable_v<parley::OneShotSender<int>>);

void allowed(parley::Sender<int*> pointers, parley::Sender<std::pair<int, int>> pairs) {
  absl::Status sent = pointers.send(0);
  sent = pairs.send({1, 2}, {});
  auto with_defaults = parley::make_queue<int>({});
  auto make = &parley::make_queue<int>;
  auto receive = &parley::Receiver<int>::recv;
  auto receive_in_session = &parley::Session::try_offer;
}

struct HalfCoded {};
template <>
struct parley::Codec<HalfCoded> {
  static std::string name();
};
// error: a Codec<T> has three static functions
const Protocol kHalfCoded = proto::send<HalfCoded>();
