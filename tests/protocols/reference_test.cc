// Random protocols and random calls, beside the interpreter of reference.h.

#include "tests/protocols/reference.h"

#include <map>
#include <random>

#include "parley/protocols/select.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/seeds.h"

namespace parley {
namespace {

using reference::End;
using reference::kStates;
using reference::kValues;
using reference::Machine;
using reference::Message;
using reference::Shape;
using reference::State;
using Code = absl::StatusCode;

std::string text_of(int value) { return std::string(30, 'x') + std::to_string(value); }
int value_of(int value) { return value; }
int value_of(const std::string& text) { return text.back() - '0'; }

Machine random_machine(std::mt19937& random) {
  using enum Shape;
  constexpr Shape kShapes[] = {kInt, kInt, kInt, kInt, kText, kText, kVoid, kChoice, kChoice};
  Machine machine = {.states = {}, .cancellable = random() % 8 == 0};
  const bool has_continuations = random() % 2 == 0;
  for (State& state : machine.states) {
    const Shape shape = random() % 10 > 0  ? kShapes[random() % 9]
                        : random() % 3 > 0 ? kEnd
                                           : kCancel;
    const bool has_value = shape == kInt || shape == kText;
    const bool depends = has_continuations && has_value && random() % 4 == 0;
    state = {.shape = shape,
             .sends = random() % 2 == 0,
             .may_cancel = shape < kEnd && random() % 2 == 0,
             .tests = (has_value || shape == kChoice) && random() % 4 == 0,
             .binds = has_value && random() % 4 == 0,
             .depends = depends,
             .rounds = shape < kChoice && !depends && random() % 5 == 0 ? 3 : 1,
             .next = {random() % kStates, random() % kStates}};
  }
  return machine;
}

// Writes a machine as a protocol, in a style that is new each time.
class Writer {
 public:
  Writer(const Machine& machine, std::mt19937& random) : machine_(machine), random_(random) {}

  Protocol from(std::size_t start) {
    const Protocol protocol = proto::rec<kStates>([&](const auto&... variables) {
      const std::array states = {variables...};
      std::array<Protocol, kStates> bodies;
      for (std::size_t i = 0; i < kStates; ++i) {
        const State& state = machine_.states[i];
        bodies[i] = write(state, {states[state.next[0]], states[state.next[1]]});
      }
      return bodies;
    })[start];
    return machine_.cancellable ? proto::cancellable(protocol) : protocol;
  }

 private:
  Protocol write(const State& state, const std::array<Protocol, 2>& next) {
    switch (state.shape) {
      case Shape::kInt:
        return message<int>(state, next);
      case Shape::kText:
        return message<std::string>(state, next);
      case Shape::kVoid:
        return message<void>(state, next);
      case Shape::kChoice:
        return choice(state, next);
      case Shape::kEnd:
        return proto::end();
      default:
        return state.sends ? proto::cancel() : proto::cancelled();
    }
  }

  template <typename T>
  Protocol message(const State& state, const std::array<Protocol, 2>& next) {
    proto::Step<T> step = state.sends ? proto::send<T>() : proto::recv<T>();
    if (state.may_cancel) step = step.or_cancel();
    if constexpr (!std::is_void_v<T>) {
      const auto differs = [](const T& value, int x) { return value_of(value) != x; };
      const auto the_value = [](const T& value, int /*x*/) { return value_of(value); };
      if (state.tests) step = step.where("differs", differs, x_);
      if (state.binds) step = step.update(x_, "the value", the_value);
      if (state.depends) {
        return step.then([next](const T& value) { return next[value_of(value) % 2 == 0 ? 0 : 1]; });
      }
    }
    if (state.rounds == 1 && random_() % 2 == 0) return step.then(next[0]);
    if (random_() % 4 > 0) return proto::seq(proto::repeat(state.rounds, step), next[0]);
    return proto::rec(state.rounds, [step, after = next[0]](const auto& again, int left) {
      return left == 0 ? after : step.then(again(left - 1));
    });
  }

  Protocol choice(const State& state, const std::array<Protocol, 2>& next) {
    std::vector<proto::Branch> branches;
    for (const int v : {0, 1}) {
      Protocol after = next[v == 0 ? 0 : 1];
      if (state.tests)
        after = proto::when("differs", [v](int x) { return v != x; }, x_).then(after);
      branches.push_back({text_of(v), after});
    }
    if (random_() % 2 == 0) std::swap(branches[0], branches[1]);
    const Protocol plain = state.sends ? proto::choose(branches) : proto::offer(branches);
    return state.may_cancel ? plain.or_cancel() : plain;
  }

  const Machine& machine_;
  std::mt19937& random_;
  const proto::Var<int> x_{"x"};
};

class Trial {
 public:
  Trial(unsigned seed, std::map<std::string, int>& seen)
      : random_(seed),
        seen_(seen),
        machine_(random_machine(random_)),
        writer_(machine_, random_),
        capacity_(random_() % 3 == 0 ? 1 + random_() % 3 : 0) {
    const SessionOptions options = {.history = random_() % 4 == 0 ? 3U : 0U};
    const Protocol protocol = writer_.from(0);
    std::tie(sides_[0].session, sides_[1].session) =
        capacity_ > 0 ? make_bounded_session(protocol, capacity_, options).value()
                      : make_session(protocol, options);
  }

  void run() {
    for (int n = 0; n < 80 && !testing::Test::HasFailure(); ++n) {
      const std::size_t who = random_() % 2;
      if (!sides_[who].left) act(sides_[who], sides_[1 - who]);
    }
    for (const std::size_t who : {0U, 1U}) {
      if (!sides_[who].left) cancel(sides_[who], sides_[1 - who]);
    }
    EXPECT_EQ(std::ranges::count(log_.text(), '"') > 0, violated_) << log_.text();
  }

 private:
  struct Side {
    End model;
    Session session = {};
    std::deque<Message> inbox = {};
    bool left = false;
    bool cancelled = false;
    bool knows_peer_left = false;
  };

  void act(Side& me, Side& peer) {
    const State& due = me.model.due();
    const auto roll = random_() % 100;
    if (roll < 8) return change_view(me);
    if (roll < 9 || (me.model.speaks(due) && due.shape == Shape::kCancel)) return cancel(me, peer);
    if (due.shape == Shape::kEnd) {
      EXPECT_EQ(me.session.finished(), !me.knows_peer_left);
      return;
    }
    if (roll < 11 && !peer.left) return send(me, peer, any_message(), /*ahead=*/false);
    if (me.model.speaks(due)) return send(me, peer, fitting(me.model.cursor()), /*ahead=*/false);
    if (roll < 40 && capacity_ == 0 && me.model.early() < 3 && !peer.left) {
      if (const auto futures = me.model.futures()) {
        if (me.model.at(futures->front()).shape < Shape::kEnd) {
          return send(me, peer, fitting(futures->front()), /*ahead=*/true);
        }
      }
      if (roll < 13) return send(me, peer, any_message(), /*ahead=*/true);
    }
    receive(me, peer);
  }

  int any_value(Shape shape) {
    return shape == Shape::kVoid
               ? 0
               : static_cast<int>(random_() % (shape == Shape::kChoice ? 2 : kValues));
  }
  Message any_message() {
    const auto shape = static_cast<Shape>(random_() % 4);
    return {shape, any_value(shape)};
  }
  Message fitting(const reference::Cursor& cursor) {
    const State& state = machine_.states[cursor.state];
    for (;;) {
      const int value = any_value(state.shape);
      if (!state.tests || value != cursor.x) return {state.shape, value};
    }
  }

  // A call that must not wait is made plainly or through a select.
  template <typename Plain, typename Arm>
  auto call(Plain plain, Arm arm) {
    decltype(plain()) result = absl::UnavailableError("");
    if (random_() % 3 > 0) return plain();
    try_select(arm([&](decltype(plain()) given) { result = std::move(given); })).IgnoreError();
    return result;
  }

  template <typename T>
  absl::Status put(Session& session, const T& value, bool ahead) {
    if (ahead) return session.send_ahead(value);
    return call([&] { return session.try_send(value); },
                [&](auto then) { return on_send(session, value, then); });
  }

  absl::Status put(Session& session, const Message& message, bool ahead) {
    const std::string text = text_of(message.value);
    if (message.shape == Shape::kInt) return put(session, message.value, ahead);
    if (message.shape == Shape::kText) return put(session, text, ahead);
    if (message.shape == Shape::kVoid) {
      if (ahead) return session.send_ahead<void>();
      return call([&] { return session.try_send<void>(); },
                  [&](auto then) { return on_send<void>(session, then); });
    }
    if (ahead) return session.choose_ahead(text);
    return call([&] { return session.try_choose(text); },
                [&](auto then) { return on_choose(session, text, then); });
  }

  void send(Side& me, Side& peer, const Message& message, bool ahead) {
    End moved = me.model;
    const End::Answer answer = moved.send(message, ahead);
    std::vector<Message> sent = {message};
    const State& then = moved.due();
    if (answer == End::Answer::kSent && message.shape == Shape::kChoice && !ahead && !peer.left &&
        moved.speaks(then) && then.shape < Shape::kVoid && random_() % 2 == 0) {
      sent.push_back(fitting(moved.cursor()));
      ++seen_["payload"];
    }
    const int last = sent.back().value;
    const absl::Status status =
        sent.size() == 1 ? put(me.session, message, ahead)
        : then.shape == Shape::kInt
            ? me.session.try_choose_with(text_of(message.value), last)
            : me.session.try_choose_with(text_of(message.value), text_of(last));
    if (answer == End::Answer::kViolation) {
      EXPECT_TRUE(is_violation(status) && absl::IsFailedPrecondition(status)) << status;
      ++seen_["violation"];
      me.left = me.cancelled = violated_ = true;
    } else if (answer == End::Answer::kGoesNowhere) {
      EXPECT_CODE(status, kCancelled);
      me.knows_peer_left = me.knows_peer_left || peer.cancelled;
    } else if (!peer.left && capacity_ > 0 && peer.inbox.size() >= capacity_) {
      EXPECT_CODE(status, kUnavailable);
      ++seen_["full"];
    } else {
      EXPECT_EQ(status.code(), peer.left ? Code::kCancelled : Code::kOk) << status;
      me.knows_peer_left = peer.left;
      for (const Message& each : sent) me.model.send(each, ahead);
      peer.inbox.insert(peer.inbox.end(), sent.begin(), sent.end());
      ++seen_[ahead ? "ahead" : "sent"];
    }
  }

  template <typename T>
  absl::StatusOr<int> get(Session& session) {
    const auto result = call([&] { return session.try_recv<T>(); },
                             [&](auto then) { return on_recv<T>(session, then); });
    if (!result.ok()) return test::status_of(result);
    if constexpr (!std::is_void_v<T>) return value_of(*result);
    return 0;
  }

  absl::StatusOr<int> get(Session& session, Shape shape) {
    if (shape == Shape::kText) return get<std::string>(session);
    if (shape == Shape::kVoid) return get<void>(session);
    if (shape != Shape::kChoice) return get<int>(session);
    const auto label = call([&] { return session.try_offer(); },
                            [&](auto then) { return on_offer(session, then); });
    if (!label.ok()) return label.status();
    return value_of(*label);
  }

  void receive(Side& me, const Side& peer) {
    const absl::StatusOr<int> value = get(me.session, me.model.due().shape);
    if (me.inbox.empty()) {
      EXPECT_EQ(value.status().code(), peer.left ? Code::kCancelled : Code::kUnavailable);
      EXPECT_EQ(is_violation(value.status()), peer.left && violated_);
      me.knows_peer_left = peer.left;
      return;
    }
    ASSERT_OK(value);
    EXPECT_EQ(*value, me.inbox.front().value);
    me.model.receive(me.inbox.front());
    me.inbox.pop_front();
  }

  void cancel(Side& me, const Side& peer) {
    const bool finished = me.model.due().shape == Shape::kEnd;
    me.session.cancel(absl::DataLossError("the reason"));
    const bool blamed = is_violation(me.session.status());
    if (finished || peer.cancelled) {
      EXPECT_FALSE(blamed) << me.session.status();
    } else if (me.model.last_step_is_clear()) {
      EXPECT_EQ(blamed, !me.model.may_cancel()) << me.session.status();
      if (me.model.listens(me.model.due())) ++seen_[blamed ? "blamed waiting" : "gave up"];
    }
    me.left = true;
    me.cancelled = !finished || me.knows_peer_left;
    violated_ = violated_ || blamed;
  }

  // To the same protocol, written anew or as the session gives it; directly or by delegation.
  void change_view(Side& me) {
    const reference::Cursor& cursor = me.model.cursor();
    const bool is_second = &me == &sides_[1];
    Protocol view = me.session.protocol();
    if (!me.model.is_ahead() && cursor.round == 0 && random_() % 2 == 0) {
      view = is_second ? writer_.from(cursor.state).dual() : writer_.from(cursor.state);
    }
    ++seen_["view"];
    if (random_() % 2 == 0) {
      EXPECT_OK(me.session.view_as(view));
      return;
    }
    auto [from, to] = make_session(proto::send<Session>().following(view));
    ASSERT_OK(from.send(std::move(me.session)));
    me.session = to.recv<Session>().value();
  }

  test::CapturedLog log_;
  std::mt19937 random_;
  std::map<std::string, int>& seen_;
  const Machine machine_;
  Writer writer_;
  const std::size_t capacity_;
  std::array<Side, 2> sides_ = {Side{End(machine_, false)}, Side{End(machine_, true)}};
  bool violated_ = false;
};

TEST(Reference, AgreesOnEveryCall) {
  std::map<std::string, int> seen;
  for (unsigned seed = 0, seeds = test::seeds(1500); seed < seeds && !HasFailure(); ++seed) {
    SCOPED_TRACE(seed);
    Trial(seed, seen).run();
  }
  for (const char* event :
       {"sent", "ahead", "payload", "full", "view", "violation", "gave up", "blamed waiting"}) {
    EXPECT_GT(seen[event], 50) << event;
  }
}

}  // namespace
}  // namespace parley
