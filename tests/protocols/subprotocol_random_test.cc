// The subprotocol check against brute force. Random protocols are kept as plain state machines, on
// which every run up to a length is tried with every value; that shares no code with the check.

#include <array>
#include <deque>
#include <map>
#include <random>
#include <set>

#include "parley/protocols/session.h"
#include "tests/support/captured_log.h"
#include "tests/support/outcomes.h"
#include "tests/support/seeds.h"

namespace parley {
namespace {

const unsigned kSeeds = test::seeds(2000);
constexpr std::size_t kStates = 5;
enum Shape : unsigned { kInt, kLong, kChoice, kEnd, kCancel };

struct State {
  Shape shape;
  bool sends;
  bool may_cancel;
  unsigned allowed;  // Bit v: the value or label v, which is 0 or 1.
  std::array<std::size_t, 2> next;

  bool allows(unsigned v) const { return shape < kEnd && (allowed >> v & 1) != 0; }
  bool cancels() const { return shape == kCancel || (may_cancel && shape != kEnd); }
  std::size_t after(unsigned v) const { return next[shape == kChoice ? v : 0]; }
};
using Machine = std::array<State, kStates>;

State random_state(std::mt19937& random) {
  constexpr Shape kShapes[] = {kInt, kInt, kInt, kLong, kChoice, kChoice, kEnd, kCancel};
  return {kShapes[random() % 8],
          random() % 2 == 0,
          random() % 4 == 0,
          random() % 3 == 0 ? 1 + static_cast<unsigned>(random() % 2) : 3,
          {random() % kStates, random() % kStates}};
}

// Near misses are what tell a right check from a wrong one.
Machine mutate(Machine machine, std::mt19937& random) {
  for (auto n = 1 + random() % 2; n > 0; --n) {
    State& state = machine[random() % kStates];
    State& next = machine[state.next[0]];
    const State other = random_state(random);
    const auto change = random() % 5;
    if (change == 0) state = other;
    if (change == 1) state.may_cancel = !state.may_cancel;
    if (change == 2) state.allowed = other.allowed;
    if (change >= 3) {
      std::swap(state, next);
      std::swap(state.next, next.next);
    }
  }
  return machine;
}

template <typename T>
Protocol message(const State& state, const Protocol& next) {
  const auto step = state.sends ? proto::send<T>() : proto::recv<T>();
  if (state.allowed == 3) return step.then(next);
  return step.where("one value", [v = state.allowed - 1](T n) { return n == T(v); }).then(next);
}

Protocol build(const Machine& machine) {
  return proto::rec<kStates>([&](const auto&... variables) {
    const std::array states = {variables...};
    std::array<Protocol, kStates> bodies;
    for (std::size_t i = 0; i < kStates; ++i) {
      const State& state = machine[i];
      std::vector<proto::Branch> branches;
      for (const unsigned v : {0U, 1U}) {
        if (state.allows(v)) branches.push_back({std::to_string(v), states[state.next[v]]});
      }
      Protocol& body = bodies[i];
      if (state.shape == kInt) body = message<int>(state, states[state.next[0]]);
      if (state.shape == kLong) body = message<long>(state, states[state.next[0]]);
      if (state.shape == kChoice)
        body = state.sends ? proto::choose(branches) : proto::offer(branches);
      if (state.shape < kEnd && state.may_cancel) body = body.or_cancel();
      if (state.shape == kEnd) body = proto::end();
      if (state.shape == kCancel) body = state.sends ? proto::cancel() : proto::cancelled();
    }
    return bodies;
  })[0];
}

// A user who follows `want` on a session that follows `have`. What the user has sent early waits in
// `early` until `have` gets there, whichever way the peer chooses.
struct Use {
  struct Sent {
    Shape shape;
    unsigned value;
    bool may_cancel;
  };

  const Machine& have;
  const Machine& want;
  std::size_t at = 0;
  std::size_t user = 0;
  std::deque<Sent> early = {};

  bool gets_stuck(int steps) const {
    const State& wish = want[user];
    if (wish.shape == kEnd) return have[at].shape != kEnd;
    return wish.sends ? speaking_sticks(wish, steps) : listening_sticks(wish, have[at], steps);
  }

  // Whether some way on from `state` does not take what was sent early, from number `first` on.
  bool refuses(std::size_t state, std::size_t first, std::set<std::size_t>& seen) const {
    if (first == early.size() || !seen.insert(first * kStates + state).second) return false;
    const State& turn = have[state];
    const Sent& sent = early[first];
    if (turn.shape == kEnd) return true;
    if (!turn.sends) {
      if (turn.shape == kCancel) return false;
      std::size_t far = state;
      for (std::size_t n = 0; n < kStates && is_lone_receive(have[far]); ++n) {
        far = have[far].after(have[far].allowed == 2 ? 1 : 0);
      }
      return is_lone_receive(have[far]) ||
             (turn.allows(0) && refuses(turn.after(0), first, seen)) ||
             (turn.allows(1) && refuses(turn.after(1), first, seen));
    }
    if (sent.may_cancel && !turn.cancels()) return true;
    if (sent.shape == kCancel) return false;
    return turn.shape != sent.shape || !turn.allows(sent.value) ||
           refuses(turn.after(sent.value), first + 1, seen);
  }

  static bool is_lone_receive(const State& state) {
    return !state.sends && (state.shape < kChoice || (state.shape == kChoice && state.allowed < 3));
  }

  bool goes_on_and_sticks(int steps) {
    for (; !early.empty() && have[at].sends && have[at].shape < kEnd; early.pop_front()) {
      at = have[at].after(early.front().value);
    }
    return steps > 0 && gets_stuck(steps - 1);
  }

  bool speaking_sticks(const State& wish, int steps) const {
    for (const unsigned v : {0U, 1U}) {
      if (wish.shape != kCancel && !wish.allows(v)) continue;
      Use next = *this;
      next.early.push_back({wish.shape, v, wish.cancels()});
      next.user = wish.after(v);
      if (std::set<std::size_t> seen; next.refuses(at, 0, seen)) return true;
      if (wish.shape != kCancel && next.goes_on_and_sticks(steps)) return true;
    }
    return false;
  }

  bool listening_sticks(const State& wish, const State& due, int steps) const {
    if (due.sends || due.shape == kEnd || (due.cancels() && !wish.cancels())) return true;
    for (const unsigned v : {0U, 1U}) {
      if (!due.allows(v)) continue;
      if (due.shape != wish.shape || !wish.allows(v)) return true;
      Use next = *this;
      next.at = due.after(v);
      next.user = wish.after(v);
      if (next.goes_on_and_sticks(steps)) return true;
    }
    return false;
  }
};

// Takes a step on a real session, if it can without waiting. Returns false once it has ended.
bool step(Session& session, const Machine& machine, bool flipped, std::size_t& at,
          std::mt19937& random) {
  const State& state = machine[at];
  if (state.shape == kEnd) return false;
  unsigned v = state.allowed == 3 ? static_cast<unsigned>(random() % 2) : state.allowed - 1;
  absl::Status status;
  if (state.sends != flipped) {
    if (state.shape == kCancel || (state.may_cancel && random() % 8 == 0)) {
      session.cancel();
      return false;
    }
    if (state.shape == kInt) status = session.send<int>(static_cast<int>(v));
    if (state.shape == kLong) status = session.send<long>(v);
    if (state.shape == kChoice) status = session.choose(std::to_string(v));
  } else if (state.shape == kChoice) {
    const absl::StatusOr<std::string> label = session.try_offer();
    status = label.status();
    v = label.value_or("0") == "1" ? 1 : 0;
  } else {
    status =
        state.shape == kInt ? session.try_recv<int>().status() : session.try_recv<long>().status();
  }
  if (status.ok()) at = state.after(v);
  return status.ok() || absl::IsUnavailable(status);
}

TEST(Subprotocol, AgreesWithBruteForce) {
  std::map<SubprotocolAnswer, int> answers;
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    std::mt19937 random(seed);
    Machine have;
    for (State& state : have) state = random_state(random);
    const Machine want = mutate(have, random);
    const SubprotocolResult result =
        check_subprotocol(build(have), build(want), {.max_states = 200});
    SCOPED_TRACE("seed " + std::to_string(seed) + ": " + to_string(build(have)) + "  as  " +
                 to_string(build(want)) + ": " + to_string(result));
    ++answers[result.answer];
    const Use run = {have, want};
    if (result.answer == SubprotocolAnswer::kNo) {
      ASSERT_TRUE(run.gets_stuck(static_cast<int>(result.trace.size())));
    } else if (result.answer == SubprotocolAnswer::kYes) {
      ASSERT_FALSE(run.gets_stuck(8));
      // Real sessions agree: no violation is reported for as long as both keep to their machines.
      const test::CapturedLog log;
      auto [mine, peer] = make_session(build(have));
      ASSERT_OK(mine.view_as(build(want)));
      bool my_turn = true;
      bool peers_turn = true;
      for (std::size_t n = 0, user = 0, at = 0; n < 20; ++n) {
        my_turn = my_turn && step(mine, want, false, user, random);
        peers_turn = peers_turn && step(peer, have, true, at, random);
      }
      ASSERT_EQ(log.text(), "");
    }
  }
  EXPECT_GT(answers[SubprotocolAnswer::kYes], 400);
  EXPECT_GT(answers[SubprotocolAnswer::kNo], 400);
  EXPECT_LT(answers[SubprotocolAnswer::kUnknown], kSeeds / 10);
}

TEST(Subprotocol, KeepsItsLaws) {
  using enum SubprotocolAnswer;
  const auto check = [](const Protocol& have, const Protocol& want) {
    return check_subprotocol(have, want, {.max_states = 200}).answer;
  };
  int chains = 0;
  for (unsigned seed = 0; seed < kSeeds; ++seed) {
    std::mt19937 random(seed);
    Machine machine;
    for (State& state : machine) state = random_state(random);
    const Machine second = mutate(machine, random);
    const bool cancellable = seed % 8 == 0;
    const auto make = [&](const Machine& from) {
      return cancellable && random() % 4 != 0 ? proto::cancellable(build(from)) : build(from);
    };
    const Protocol a = make(machine);
    const Protocol b = make(second);
    const Protocol c = make(mutate(second, random));
    ASSERT_EQ(check(build(machine), build(machine)), kYes) << seed;
    if (check(a, b) != kYes) continue;
    ASSERT_NE(check(b.dual(), a.dual()), kNo) << seed << ": " << a << "  as  " << b;
    ASSERT_EQ(check(proto::send<char>().then(a), proto::send<char>().then(b)), kYes) << seed;
    if (check(b, c) != kYes) continue;
    ASSERT_NE(check(a, c), kNo) << seed << ": " << a << "  as  " << b << "  as  " << c;
    ++chains;
  }
  EXPECT_GT(chains, 400);
}

}  // namespace
}  // namespace parley
