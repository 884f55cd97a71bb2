// The typed half of select: an arm, and a fixed list of them.

#ifndef PARLEY_CHANNELS_INTERNAL_ARMS_H_
#define PARLEY_CHANNELS_INTERNAL_ARMS_H_

#include <array>
#include <concepts>
#include <cstddef>
#include <functional>
#include <optional>
#include <span>
#include <tuple>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/channels/internal/selection.h"

namespace parley::internal {

enum class ArmKind {
  kRepeats,
  kOnce,        // A Selector removes it once it has fired.
  kOnceBorrows  // And it refers to an rvalue, which a Selector would outlive.
};

template <typename Call, typename Handler>
struct HandlerResult : std::invoke_result<Handler&, typename Call::Result> {};
template <typename Handler>
struct HandlerResult<Timer, Handler> : std::invoke_result<Handler&> {};

template <typename Call, typename Handler>
concept Handles = std::is_void_v<typename HandlerResult<Call, Handler>::type>;

// A call that takes long to set up, and is made only when it is needed. Its Plan says what to do,
// and can do what is usual by itself:
//
//   bool is_plain(bool may_wait);   Whether the other two apply now.
//   bool try_plainly(handler);      If it succeeds, calls `handler` with the result.
//   bool can_only_wait();           After that has failed: whether an attempt would have too.
template <typename Call>
struct Planned {
  explicit Planned(typename Call::Plan what) noexcept : plan(what) {}

  typename Call::Plan plan;
  std::optional<Call> call;
};

template <typename Call>
Call& call_of(Call& call) noexcept {
  return call;
}
template <typename Call>
Call& call_of(Planned<Call>& planned) noexcept {
  return planned.call.has_value() ? *planned.call : planned.call.emplace(planned.plan);
}

// Source is a Selectable, or a Planned one.
template <typename Source, typename Handler, ArmKind Kind>
class [[nodiscard]] ArmOf final : public Arm {
  using Call = std::remove_reference_t<decltype(call_of(std::declval<Source&>()))>;

 public:
  static constexpr ArmKind kKind = Kind;
  static constexpr bool kNeverDrains = requires { Call::kHasNoEvent; };

  ArmOf(Source&& source, Handler handler)
      : source_(std::move(source)), handler_(std::move(handler)) {
    static_assert(
        kFits,
        "parley: the handler of a select arm returns void, and takes what the call "
        "returns: an absl::StatusOr<T> for a receive or a promise, an absl::Status for a send, and "
        "nothing for a timer.");
  }

  // The arm takes part only if `condition` holds.
  ArmOf&& when(bool condition) && noexcept {
    enabled_ = enabled_ && condition;
    return std::move(*this);
  }
  bool enabled() const noexcept { return enabled_; }

  Selectable& operation() noexcept override { return call_of(source_); }
  bool repeats() const noexcept override { return Kind == ArmKind::kRepeats; }
  void fire(std::optional<HoldJobs>& hold) override {
    if constexpr (kFits && std::same_as<Call, Timer>) {
      hold.reset();
      std::invoke(handler_);
    } else if constexpr (kFits) {
      const auto finish = [&]() -> decltype(auto) {
        const absl::Cleanup release = [&] { hold.reset(); };
        return call_of(source_).finish();
      };
      // Called directly, a handler gets the result without a move, which Abseil lets nothing throw
      // in.
      if constexpr (std::is_member_pointer_v<Handler>) {
        std::invoke(handler_, finish());
      } else {
        handler_(finish());
      }
    }
  }

  Round fire_if_ready(bool takes_turns, std::optional<HoldJobs>& hold) override {
    if constexpr (kFits && !std::same_as<Source, Call>) {
      if (source_.plan.is_plain(takes_turns)) [[likely]] {
        const auto deliver = [&](typename Call::Result&& result) PARLEY_INLINE_LAMBDA {
          hold.reset();
          std::invoke(handler_, std::move(result));
        };
        if (source_.plan.try_plainly(deliver)) return Round::kWon;
        if (source_.plan.can_only_wait()) return Round::kLost;
      }
    } else if constexpr (requires { source_.is_plainly_ready(); }) {
      if (source_.is_plainly_ready()) return fire(hold), Round::kWon;
    }
    return Arm::attempt_and_fire(takes_turns, hold);
  }

 private:
  // Not the concept itself, whose failure g++ would explain with a second error.
  static constexpr bool kFits = Handles<Call, Handler>;

  Source source_;
  Handler handler_;
  bool enabled_ = true;
};

template <typename Call>
concept HasPlan = requires { typename Call::Plan; };

template <ArmKind Kind, typename Call, typename Handler>
  requires(!HasPlan<Call>)
ArmOf<Call, Handler, Kind> make_arm(Call call, Handler handler) {
  return {std::move(call), std::move(handler)};
}

template <ArmKind Kind, HasPlan Call, typename Handler>
PARLEY_ALWAYS_INLINE inline ArmOf<Planned<Call>, Handler, Kind> make_arm(Call call,
                                                                         Handler handler) {
  return {Planned<Call>(call.plan()), std::move(handler)};
}

// Stands for the arm that could not be made.
using RefusedArm = ArmOf<Timer, void (*)(), ArmKind::kOnce>;

template <typename U>
inline constexpr ArmKind kSendKind =
    std::is_lvalue_reference_v<U> ? ArmKind::kOnce : ArmKind::kOnceBorrows;

template <typename... Arms>
bool has_ticker(const Arms&... arms) noexcept {
  return ((Arms::kNeverDrains && arms.enabled()) || ...);
}

// Each of `Arms` is an arm, or a reference to one.
template <typename... Arms>
class FixedSelection final : public Selection {
 public:
  explicit FixedSelection(bool by_priority, Arms&&... arms)
      : Selection(by_priority), arms_(std::forward<Arms>(arms)...) {
    list();
  }
  FixedSelection(FixedSelection&& from) noexcept(
      std::is_nothrow_move_constructible_v<std::tuple<Arms...>>)
      : Selection(std::move(from)), arms_(std::move(from.arms_)) {  // NOLINT(*-use-after-move)
    list();
  }

  std::span<Candidate> candidates() const noexcept override { return {list_.data(), count_}; }
  bool never_drains() const noexcept override {
    return std::apply([](const auto&... arm) { return has_ticker(arm...); }, arms_);
  }

 private:
  void list() noexcept {
    std::size_t id = 0;
    const auto add = [&](auto& arm) {
      if (arm.enabled()) list_[count_++] = {&arm.operation(), &arm, id};
      ++id;
    };
    std::apply([&](auto&... arm) { (add(arm), ...); }, arms_);
  }

  std::tuple<Arms...> arms_;
  mutable std::array<Candidate, sizeof...(Arms)> list_;
  std::size_t count_ = 0;
};

}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ARMS_H_
