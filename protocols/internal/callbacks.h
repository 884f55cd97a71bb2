// The user's predicates and continuations, with their types erased. A value is passed by address;
// its type has been checked against the step before.

#ifndef PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_
#define PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_

#include <functional>
#include <memory>
#include <string>
#include <utility>

namespace parley::internal {

// Not virtual: g++ would guess at the target, inline it for a value of another type, and warn.
template <typename Result>
class Callback {
 public:
  Result operator()(const void* value) const { return call_(*this, value); }

 protected:
  using Call = Result (*)(const Callback&, const void*);

  explicit Callback(Call call) : call_(call) {}

 private:
  Call call_;
};

template <typename Result, typename T, typename Function>
class CallbackOf final : public Callback<Result> {
 public:
  explicit CallbackOf(Function function) : Callback<Result>(call), function_(std::move(function)) {}

 private:
  static Result call(const Callback<Result>& self, const void* value) {
    const Function& function = static_cast<const CallbackOf&>(self).function_;
    return static_cast<Result>(std::invoke(function, *static_cast<const T*>(value)));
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
