// A Selectable as an asynchronous operation of Asio's.
//
// Every attempt is made in a job on the handler's executor, and the job whose attempt succeeds also
// calls the handler. A job first looks whether the slot has been signalled. So on one thread or
// strand, no cancellation can come between the effect and the handler; that is where `||` would
// drop a message. Only a partner can be earlier, by completing a call that is armed. A receive then
// gives the message back, and a send reports its success.
//
// The slot is never cleared, which could race with a signal. It keeps only the operation's memory:
// the message, the handler and the executor go when the operation ends.

#ifndef PARLEY_CHANNELS_INTERNAL_ASIO_OPERATION_H_
#define PARLEY_CHANNELS_INTERNAL_ASIO_OPERATION_H_

#include <concepts>
#include <optional>
#include <source_location>
#include <stop_token>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/base/internal/deferred.h"
#include "parley/base/wait.h"
#include "parley/channels/internal/asio_flavour.h"
#include "parley/channels/internal/pending_waits.h"

namespace parley::internal {

// Asio takes any type for a completion token. These are what other overloads have in its place.
template <typename T>
concept AsioToken =
    !std::convertible_to<T, Wait> && !std::same_as<std::remove_cvref_t<T>, std::source_location>;

// What a send keeps until it is made: the channel's own type, so that a view is not left to dangle.
template <typename Handle, typename U>
struct Owned {
  using Type = std::decay_t<U>;
};
template <template <typename...> class Handle, typename T, typename... Rest, typename U>
  requires std::convertible_to<U, T> && Sends<Handle<T, Rest...>, T>
struct Owned<Handle<T, Rest...>, U> {
  using Type = T;
};

// Whether a call that a partner has completed can still be cancelled.
enum class IfCompleted { kGivesBack, kStands };

namespace PARLEY_ASIO_NAMESPACE {

// A context shuts its services down before it destroys the jobs that are left.
class Service final : public net::execution_context::service {
 public:
  static inline net::execution_context::id id;

  explicit Service(net::execution_context& owner) : net::execution_context::service(owner) {}
  ~Service() override { waits.end_all(); }  // It may have been made during the shutdown.

  PendingWaits waits;

 private:
  void shutdown() override { waits.end_all(); }
};

template <typename Executor>
concept HasContext = net::can_query<const Executor&, net::execution::context_t>::value ||
                     requires(const Executor& executor) { executor.context(); };

template <HasContext Executor>
net::execution_context& context_of(const Executor& executor) {
  if constexpr (net::can_query<const Executor&, net::execution::context_t>::value) {
    return net::query(executor, net::execution::context);
  } else {
    return executor.context();
  }
}

// A Plan owns the message, if there is one, and makes the call once it lies where it will stay.
template <typename Plan>
using ResultOf = std::remove_cvref_t<typename std::invoke_result_t<Plan&>::Result>;

// A base of its own, so that it is there before the wait that refers to it.
template <typename Plan>
struct CallParts {
  CallParts(Plan&& what, bool has_slot)
      : plan(std::move(what)),
        call((*plan)()),
        stop(has_slot ? std::stop_source() : std::stop_source(std::nostopstate)) {}

  std::optional<Plan> plan;
  std::optional<std::invoke_result_t<Plan&>> call;
  std::stop_source stop;  // For the slot and the Wait's token together, if there is a slot.
};

template <typename Plan, typename Handler, typename Executor>
class Operation final : private CallParts<Plan>, public PendingWait {
  using Parts = CallParts<Plan>;

 public:
  static void start(Handler&& handler, const Executor& executor, Plan&& plan, const Wait& wait,
                    IfCompleted rule) {
    bool has_slot = false;
#if PARLEY_ASIO_HAS_SLOTS
    auto slot = net::get_associated_cancellation_slot(handler);
    has_slot = slot.is_connected();
#endif
    const Ref<Operation> self(
        new Operation(std::move(handler), executor, std::move(plan), wait, rule, has_slot));
    absl::Cleanup give_up = [&] { self->end(); };
#if PARLEY_ASIO_HAS_SLOTS
    if (has_slot) slot.template emplace<OnSignal>(self);
#endif
    if (!self->enlist()) return;
    std::move(give_up).Cancel();
    self->begin_later();
  }

 private:
  struct OnStop {
    void operator()() const noexcept { std::stop_source(*stop).request_stop(); }
    std::stop_source* stop;
  };

#if PARLEY_ASIO_HAS_SLOTS
  // A cancelled call has had no effect, which is good for every type of cancellation.
  struct OnSignal {
    explicit OnSignal(Ref<Operation> of) noexcept : operation(std::move(of)) {}
    void operator()(net::cancellation_type_t type) const noexcept {
      if (type == net::cancellation_type::none) return;
      const Ref<Operation> self = operation;
      self->cancelled_.store(true);
      self->Parts::stop.request_stop();
    }
    Ref<Operation> operation;
  };
#endif

  Operation(Handler&& handler, const Executor& executor, Plan&& what, const Wait& wait,
            IfCompleted rule, bool has_slot)
      : Parts(std::move(what), has_slot),
        PendingWait(net::use_service<Service>(context_of(executor)).waits, *Parts::call,
                    has_slot ? Wait(wait.deadline(), Parts::stop.get_token()) : wait),
        rule_(rule),
        work_(std::in_place, executor),
        handler_(std::move(handler)) {
    if (has_slot) forward_stop_.emplace(wait.stop_token(), OnStop{&this->Parts::stop});
  }

  void post_to_loop(Resumption resumption) noexcept override {
    net::post(Executor(work_->get_executor()), std::move(resumption));
  }

  void resume() override {
    if (!handler_) return;
    std::optional<HoldJobs> hold(std::in_place);  // What the call sets off may end its handle.
    const bool cancelled = cancelled_.load();
    if (cancelled) {
      abandon();
    } else if (!proceed(/*first=*/false)) {
      return;
    }
    delist();

    absl::Cleanup end_operation = [&] {
      drop_call();
      hold.reset();
      drop_handler();
    };
    ResultOf<Plan> result = finish(cancelled);
    Handler handler = *std::move(handler_);
    std::move(end_operation).Invoke();
    std::move(handler)(std::move(result));
  }

  ResultOf<Plan> finish(bool cancelled) {
    auto& made = *Parts::call;
    if (cancelled) {
      if (rule_ == IfCompleted::kGivesBack || !made.completed()) {
        return to_status(WaitResult::kAborted);
      }
    } else if (const WaitResult waited = result(); waited != WaitResult::kReady) {
      return to_status(waited);
    }
    return made.finish();
  }

  void end() noexcept {
    drop_call();
    drop_handler();
  }
  void drop_call() noexcept override { Parts::call.reset(); }
  void drop_handler() noexcept override {
    forward_stop_.reset();
    Parts::plan.reset();
    handler_.reset();
    work_.reset();
  }

  const IfCompleted rule_;
  Atomic<bool> cancelled_{false};
  std::optional<net::executor_work_guard<Executor>> work_;
  std::optional<Handler> handler_;
  std::optional<StopCallback<OnStop>> forward_stop_;
};

struct Initiation {
  template <typename Handler, typename Plan>
  void operator()(Handler handler, Plan plan, const Wait& wait) const {
    using Executor = net::associated_executor_t<Handler, net::system_executor>;
    constexpr bool kFits = std::invocable<Handler, ResultOf<Plan>>;
    constexpr bool kHasContext = HasContext<Executor>;
    static_assert(kFits,
                  "parley: a completion handler takes what the plain call returns, and no "
                  "error_code: an absl::StatusOr<T>, or an absl::Status if there is no value.");
    static_assert(kHasContext,
                  "parley: the executor of this completion handler has no execution context. Give "
                  "it one that has, with bind_executor().");
    if constexpr (kFits && kHasContext) {
      const Executor executor = net::get_associated_executor(handler, net::system_executor());
      Operation<Plan, Handler, Executor>::start(std::move(handler), executor, std::move(plan), wait,
                                                rule);
    }
  }

  IfCompleted rule;
};

// The token is a copy, since Boost 1.83 cannot unwrap a const one that has a bound executor.
template <typename Plan, typename Token>
auto initiate(IfCompleted rule, Plan plan, const Wait& wait, Token token) {
  return net::async_initiate<Token, void(ResultOf<Plan>)>(Initiation{rule}, token, std::move(plan),
                                                          wait);
}

}  // namespace PARLEY_ASIO_NAMESPACE
}  // namespace parley::internal

#endif  // PARLEY_CHANNELS_INTERNAL_ASIO_OPERATION_H_
