// Protocols that loop.
//
//   Protocol numbers = proto::rec([](const Protocol& again) {
//     return proto::send<int>().then(again);
//   });
//
//   auto [idle, busy] = proto::rec<2>([](const Protocol& idle, const Protocol& busy) {
//     return std::array{proto::send<Job>().then(busy), proto::recv<Result>().then(idle)};
//   });
//
//   Protocol three = proto::rec(3, [](const proto::Again<int>& again, int left) {
//     return left == 0 ? proto::end() : proto::send<Item>().then(again(left - 1));
//   });
//
// A function that goes back to the loop captures `again` itself, by value, and not a pointer to it.
// A loop must take a step before it gets back to its start. It runs in constant memory, and is
// freed with the last protocol or session that can reach it.

#ifndef PARLEY_PROTOCOLS_RECURSION_H_
#define PARLEY_PROTOCOLS_RECURSION_H_

#include <array>
#include <concepts>
#include <cstddef>
#include <functional>
#include <memory>
#include <span>
#include <type_traits>
#include <utility>
#include <vector>

#include "absl/functional/function_ref.h"
#include "parley/base/internal/misuse.h"
#include "parley/protocols/protocol.h"

namespace parley {
namespace internal {

// Fills `loops` with variables, and calls `write`, which replaces each with its body.
void recursion(std::span<Protocol> loops, absl::FunctionRef<void()> write);

struct LoopAccess {
  template <typename Again, typename Body>
  static Again make(Body body) {
    return Again(std::in_place, std::move(body));
  }
};

template <std::size_t>
using Variable = const Protocol&;

template <typename Body, std::size_t... I>
constexpr bool writes_loops(std::index_sequence<I...> /*indices*/) {
  return std::is_invocable_r_v<std::array<Protocol, sizeof...(I)>, Body&, Variable<I>...>;
}

}  // namespace internal

namespace proto {

// N loops that may lead to each other. `body` is called once, now, with N protocols that stand for
// the N that it returns.
template <std::size_t N, typename Body>
  requires(internal::writes_loops<Body>(std::make_index_sequence<N>()))
[[nodiscard]] std::array<Protocol, N> rec(Body body) {
  std::array<Protocol, N> loops;
  [&]<std::size_t... I>(std::index_sequence<I...>) {
    internal::recursion(loops, [&] {
      const std::array<Protocol, N> bodies = body(std::as_const(loops[I])...);
      loops = bodies;
    });
  }(std::make_index_sequence<N>());
  return loops;
}

// One loop.
template <typename Body>
  requires std::is_invocable_r_v<Protocol, Body&, const Protocol&>
[[nodiscard]] Protocol rec(Body body) {
  return rec<1>([&](const Protocol& again) { return std::array<Protocol, 1>{body(again)}; })[0];
}

// again(state) is the loop, started over with that state.
template <std::copy_constructible State>
class Again {
 public:
  [[nodiscard]] Protocol operator()(State state) const {
    return internal::deferred(internal::make_part<Round>(*this, std::move(state)));
  }

 private:
  friend struct internal::LoopAccess;

  struct Body : internal::Part {
    Protocol (*call)(const Body&, const Again&, const State&) = nullptr;
  };

  template <typename Function>
  struct BodyOf final : Body {
    explicit BodyOf(Function&& from) : function(std::move(from)) {
      this->call = [](const Body& self, const Again& again, const State& state) -> Protocol {
        return std::invoke(static_cast<const BodyOf&>(self).function, again, state);
      };
      this->enter_open_scope();
    }

    Function function;
  };

  struct Round;

  template <typename Function>
  Again(std::in_place_t /*tag*/, Function function)
      : body_(internal::make_part<BodyOf<Function>>(std::move(function))) {}

  internal::Hold<const Body> body_;
};

template <std::copy_constructible State>
struct Again<State>::Round final : internal::Continuation {
  Round(const Again& loop, State&& from) : again(loop), state(std::move(from)) {
    call = [](const Continuation& self, const void* /*no_value*/) {
      const Round& round = static_cast<const Round&>(self);
      return round.again.body_->call(*round.again.body_, round.again, round.state);
    };
    // Lets a drawing or a check see that a state has come round again.
    same = [](const Continuation& a, const Continuation& b) {
      const Round& first = static_cast<const Round&>(a);
      const Round& second = static_cast<const Round&>(b);
      return first.again.body_.get() == second.again.body_.get() &&
             internal::same_value(first.state, second.state);
    };
    if constexpr (std::is_scalar_v<State> && internal::FitsWord<State>) {
      hash = internal::to_word(state);
    }
    enter_open_scope();
  }

  Again again;
  State state;
};

// A loop that carries a state. `body` is kept, and called for each round by both sides, so it is
// held to the rules for continuations: pure, and capturing by value.
template <std::copy_constructible State, std::copy_constructible Body>
  requires std::is_invocable_r_v<Protocol, const Body&, const Again<State>&, const State&>
[[nodiscard]] Protocol rec(State initial, Body body) {
  return internal::LoopAccess::make<Again<State>>(std::move(body))(std::move(initial));
}

// Misuse ends up in these, to be told what is wrong.
template <std::size_t N = 0>
std::conditional_t<N == 0, Protocol, std::array<Protocol, N>> rec(...) PARLEY_REFUSED(
    "the body of rec() takes `const Protocol& again` and must return the loop's protocol, as in "
    "`return step.then(again);`. With a state it takes (const Again<S>&, S), and for rec<N> it "
    "returns an array.");

}  // namespace proto
}  // namespace parley

#endif  // PARLEY_PROTOCOLS_RECURSION_H_
