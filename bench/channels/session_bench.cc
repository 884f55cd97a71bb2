// Checked sessions beside the unchecked channel.

#include "bench/channels/parley_pipes.h"
#include "bench/channels/workloads.h"
#include "parley/protocols/session.h"

namespace parley::bench {
namespace {

template <typename T, Protocol (*Make)()>
struct SessionPipe {
  ~SessionPipe() { ends.first.cancel(); }

  void push(T value) { require(ends.first.send(std::move(value)).ok()); }
  T pop() { return ends.second.template recv<T>().value(); }

  std::pair<Session, Session> ends = make_session(Make());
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
  constexpr Word kCount = 10'000'000;
  add_pair<SessionPipe<Word, loop<Word>>, ChannelPipe<Word>>("session_loop", kCount);
  add_pair<SessionPipe<Word, loop_with_predicate>, ChannelPipe<Word>>("session_predicate", kCount);
  add_pair<ChoosingPipe, FlaggingPipe>("session_choice", kCount);
  add_pair<SessionPipe<std::string, loop<std::string>>, ChannelPipe<std::string>>("session_string",
                                                                                  kCount / 2);
  add("session_dependent/parley", stream<SessionPipe<Word, dependent_loop>>, kCount / 20);
  add("session_dependent/unchecked", stream<ChannelPipe<Word>>, kCount);
  add("session_round_trip/parley", round_trip<SessionPipe<Word, loop<Word>>>, 100'000);
  add("session_round_trip/unchecked", round_trip<ChannelPipe<Word>>, 100'000);
  return true;
}();

}  // namespace
}  // namespace parley::bench
