// Checked sessions beside the unchecked channel.

#include <functional>

#include "bench/channels/parley_pipes.h"
#include "bench/channels/workloads.h"
#include "parley/protocols/session.h"

namespace parley::bench {
namespace {

constexpr Word kCount = 10'000'000;
constexpr Word kFewer = kCount / 10;
constexpr std::size_t kCapacity = 1024;

struct Record {
  Word number;
  Line rest = {};
};
static_assert(sizeof(Record) == 72);

bool is_message(const Record& value, Word number) { return value.number == number; }

std::pair<Session, Session> open_plain(const Protocol& protocol) { return make_session(protocol); }
std::pair<Session, Session> open_bounded(const Protocol& protocol) {
  return make_bounded_session(protocol, kCapacity).value();
}
std::pair<Session, Session> open_with_history(const Protocol& protocol) {
  return make_session(protocol, {.history = 8});
}
auto bounded_channel() { return make_bounded_channel<Word>(kCapacity).value(); }

template <typename T, Protocol (*Make)(), auto Open = open_plain>
struct SessionPipe {
  ~SessionPipe() { ends.first.cancel(); }

  void push(T value) { require(ends.first.send(std::move(value)).ok()); }
  T pop() { return ends.second.template recv<T>().value(); }

  std::pair<Session, Session> ends = Open(Make());
};

template <typename T>
Protocol loop() {
  return proto::rec([](const Protocol& again) { return proto::send<T>().or_cancel().then(again); });
}

Protocol loop_with_predicate() {
  return proto::rec([](const Protocol& again) {
    return proto::send<Word>().where("n > 0", [](Word n) { return n > 0; }).or_cancel().then(again);
  });
}

Protocol loop_with_choice() {
  return proto::rec([](const Protocol& again) {
    return proto::choose({{"more", proto::send<Word>().then(again)}, {"done", proto::end()}})
        .or_cancel();
  });
}

// Each value must be larger than the last, so both ends build a new step for every message.
Protocol increasing(Word last) {
  return proto::send<Word>()
      .where("larger", [last](Word n) { return n > last; })
      .or_cancel()
      .then([](Word n) { return increasing(n); });
}
Protocol dependent_loop() { return increasing(0); }

Protocol increasing_by_variable() {
  const proto::Var<Word> last("last");
  return proto::rec([&](const Protocol& again) {
    return proto::send<Word>()
        .where("larger", std::greater<>(), last)
        .bind(last)
        .or_cancel()
        .then(again);
  });
}

// A count, and then exactly that many values.
Protocol counted_by_state() {
  return proto::send<Word>("n").then([](Word n) {
    return proto::rec(n, [](const proto::Again<Word>& again, Word left) {
      return left == 0 ? proto::end() : proto::send<Word>().then(again(left - 1));
    });
  });
}

Protocol counted_by_variable() {
  const proto::Var<Word> n("n");
  return proto::send<Word>("n").bind(n).then(proto::repeat(n, proto::send<Word>()));
}

template <Protocol (*Make)(), Word Count>
struct CountedPipe : SessionPipe<Word, Make> {
  CountedPipe() {
    this->push(Count);
    require(this->pop() == Count);
  }
};

// The README's exchange, and the same with a continuation.
Protocol increment() {
  const proto::Var<int> n("n");
  return proto::send<int>("request").bind(n).then(proto::recv<int>("reply").where(
      "reply == n + 1", [](int reply, int request) { return reply == request + 1; }, n));
}

Protocol increment_by_continuation() {
  return proto::send<int>("n").then([](int n) {
    return proto::recv<int>("reply").where("n + 1", [n](int reply) { return reply == n + 1; });
  });
}

template <Protocol (*Make)()>
void short_sessions(benchmark::State& state, Word count, Placement /*placement*/) {
  const Protocol protocol = Make();
  const auto talk = [&] {
    for (Word i = 0; i < count; ++i) {
      auto [client, server] = make_session(protocol);
      require(client.send(41).ok() && server.send(server.recv<int>().value() + 1).ok() &&
              client.recv<int>().value() == 42);
    }
  };
  for (auto _ : state) time_threads(state, {talk}, /*one_core=*/false);
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(count));
}

void short_channels(benchmark::State& state, Word count, Placement /*placement*/) {
  const auto talk = [&] {
    for (Word i = 0; i < count; ++i) {
      auto [client, server] = make_channel<int>();
      require(client.send(41).ok() && server.send(server.recv().value() + 1).ok() &&
              client.recv().value() == 42);
    }
  };
  for (auto _ : state) time_threads(state, {talk}, /*one_core=*/false);
  state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(count));
}

// Each value is announced by a label, so there are two messages for every item counted.
struct ChoosingPipe : SessionPipe<Word, loop_with_choice> {
  void push(Word value) {
    require(ends.first.choose("more").ok());
    SessionPipe::push(value);
  }
  Word pop() {
    require(ends.second.offer().value() == "more");
    return SessionPipe::pop();
  }
};

struct FlaggingPipe : ChannelPipe<Word> {
  void push(Word value) {
    ChannelPipe<Word>::push(1);
    ChannelPipe<Word>::push(value);
  }
  Word pop() {
    require(ChannelPipe<Word>::pop() == 1);
    return ChannelPipe<Word>::pop();
  }
};

template <typename Checked, typename Unchecked>
void add_pair(const std::string& name, Word count) {
  add(name + "/parley", stream<Checked>, count);
  add(name + "/unchecked", stream<Unchecked>, count);
}

[[maybe_unused]] const bool sessions_registered = [] {
  add_pair<SessionPipe<Word, loop<Word>>, ChannelPipe<Word>>("session_loop", kCount);
  add_pair<SessionPipe<Word, loop_with_predicate>, ChannelPipe<Word>>("session_predicate", kCount);
  add_pair<ChoosingPipe, FlaggingPipe>("session_choice", kCount);
  add_pair<SessionPipe<std::string, loop<std::string>>, ChannelPipe<std::string>>("session_string",
                                                                                  kCount / 2);
  add_pair<SessionPipe<Record, loop<Record>>, ChannelPipe<Record>>("session_struct", kCount / 2);
  add_pair<SessionPipe<Word, loop<Word>, open_bounded>, ParleyPipe<Word, bounded_channel>>(
      "session_bounded", kCount / 2);
  add_pair<SessionPipe<Word, loop<Word>, open_with_history>, ChannelPipe<Word>>("session_history",
                                                                                kCount);
  add_pair<SessionPipe<Word, increasing_by_variable>, ChannelPipe<Word>>("session_variable",
                                                                         kCount);
  add_pair<CountedPipe<counted_by_variable, kCount>, ChannelPipe<Word>>("session_repeat", kCount);
  add("session_dependent/parley", stream<SessionPipe<Word, dependent_loop>>, kFewer);
  add("session_dependent/unchecked", stream<ChannelPipe<Word>>, kCount);
  add("session_state/parley", stream<CountedPipe<counted_by_state, kFewer>>, kFewer);
  add("session_state/unchecked", stream<ChannelPipe<Word>>, kCount);
  add("session_short/parley", short_sessions<increment>, 200'000);
  add("session_short/continuation", short_sessions<increment_by_continuation>, 200'000);
  add("session_short/unchecked", short_channels, 200'000);
  add("session_round_trip/parley", round_trip<SessionPipe<Word, loop<Word>>>, 100'000);
  add("session_round_trip/unchecked", round_trip<ChannelPipe<Word>>, 100'000);
  return true;
}();

}  // namespace
}  // namespace parley::bench
