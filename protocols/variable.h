// A variable lets a protocol remember a value: the last number, a count, a balance, a request's id.
//
//   const proto::Var<int> last("last", 0);
//   Protocol rising = proto::rec([&](const Protocol& again) {
//     return proto::send<int>("n")
//         .where("n > last", [](int n, int before) { return n > before; }, last)
//         .bind(last)
//         .then(again);
//   });
//
// Steps use variables through where(), bind() and update(); see protocol.h. Unlike a continuation,
// they leave the protocol fixed, so it is checked faster, and it prints and draws in full.
//
// A Var is only a declaration. It is cheap to copy, and copies name the same variable. Each end of
// each session keeps its own value, which starts as `initial` and lasts as long as the session.

#ifndef PARLEY_PROTOCOLS_VARIABLE_H_
#define PARLEY_PROTOCOLS_VARIABLE_H_

#include <concepts>
#include <utility>

#include "parley/protocols/internal/text.h"
#include "parley/protocols/internal/variables.h"

namespace parley {

namespace internal {
struct VarAccess;
}  // namespace internal

namespace proto {

template <std::copyable T>
class Var {
 public:
  // The name appears in diagnostics.
  explicit Var(const internal::Words& name, T initial = T())
      : declared_(internal::make_part<internal::Declared<T>>(name.view(), std::move(initial))) {}

  // Moving copies, so that every Var names a variable.
  Var(const Var&) = default;
  Var& operator=(const Var&) = default;
  ~Var() = default;

 private:
  friend struct internal::VarAccess;

  internal::Hold<const internal::Declared<T>> declared_;
};

}  // namespace proto

struct internal::VarAccess {
  template <typename T>
  static const Hold<const Declared<T>>& declared(const proto::Var<T>& variable) noexcept {
    return variable.declared_;
  }
};

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_VARIABLE_H_
