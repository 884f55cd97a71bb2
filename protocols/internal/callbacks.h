// The user's predicates and continuations, with their types erased. A value is passed by address;
// its type has been checked against the step before.

#ifndef PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_
#define PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_

#include <algorithm>
#include <concepts>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <type_traits>
#include <utility>

namespace parley::internal {

// The base of a function object of Parley's own that has a same_as().
struct Comparable {};

// Not virtual: g++ would guess at the target, inline it for a value of another type, and warn.
template <typename Result>
class Callback {
 public:
  Result operator()(const void* value) const { return call_(*this, value); }

  // True only if the two are sure to give the same answers.
  bool same_as(const Callback& other) const {
    return this == &other || (call_ == other.call_ && same_ == other.same_ && same_(*this, other));
  }

 protected:
  using Call = Result (*)(const Callback&, const void*);

  using Same = bool (*)(const Callback&, const Callback&);

  Callback(Call call, Same same) : call_(call), same_(same) {}

 private:
  Call call_;
  Same same_;
};

template <typename Result, typename T, typename Function>
class CallbackOf final : public Callback<Result> {
 public:
  explicit CallbackOf(Function function)
      : Callback<Result>(call, same), function_(std::move(function)) {}

 private:
  static Result call(const Callback<Result>& self, const void* value) {
    const Function& function = static_cast<const CallbackOf&>(self).function_;
    return static_cast<Result>(std::invoke(function, *static_cast<const T*>(value)));
  }

  static bool same(const Callback<Result>& a, const Callback<Result>& b) {
    [[maybe_unused]] const Function& first = static_cast<const CallbackOf&>(a).function_;
    [[maybe_unused]] const Function& second = static_cast<const CallbackOf&>(b).function_;
    if constexpr (std::derived_from<Function, Comparable>) {
      return first.same_as(second);
    } else if constexpr (std::has_unique_object_representations_v<Function>) {
      return std::ranges::equal(std::as_bytes(std::span(std::addressof(first), 1)),
                                std::as_bytes(std::span(std::addressof(second), 1)));
    } else {
      return std::is_empty_v<Function>;
    }
  }

  Function function_;
};

template <typename Result, typename T, typename Function>
std::shared_ptr<const Callback<Result>> make_callback(Function function) {
  return std::make_shared<CallbackOf<Result, T, Function>>(std::move(function));
}

struct Condition {
  std::string text;
  std::shared_ptr<const Callback<bool>> holds;
};

}  // namespace parley::internal

#endif  // PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_
