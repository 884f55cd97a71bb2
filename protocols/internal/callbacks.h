// The user's predicates and continuations, with their types erased. A value is passed by address;
// its type has been checked against the step before.

#ifndef PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_
#define PARLEY_PROTOCOLS_INTERNAL_CALLBACKS_H_

#include <functional>
#include <memory>
#include <string>
#include <utility>

namespace parley::internal {

template <typename Result>
class Callback {
 public:
  virtual ~Callback() = default;
  virtual Result operator()(const void* value) const = 0;
};

template <typename Result, typename T, typename Function>
class CallbackOf final : public Callback<Result> {
 public:
  explicit CallbackOf(Function function) : function_(std::move(function)) {}

  Result operator()(const void* value) const override {
    return static_cast<Result>(std::invoke(function_, *static_cast<const T*>(value)));
  }

 private:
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
