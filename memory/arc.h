// An atomically counted reference to a value that all holders may read, and that the last can take
// back to write (the ARC of the Diaframe paper). std::shared_ptr cannot do that safely.
//
//   parley::Arc<Table> table = parley::make_arc<Table>(rows);
//   start_reader(table.clone());
//   absl::StatusOr<Table> mine = table.unwrap();  // once the reader has dropped its clone
//
// Roles: each Arc is used by one thread at a time, and its clones by any. While a fiber waits in
// unwrap(), another that copies, moves, assigns or drops that Arc ends the program with a message.
// Progress: wait-free, except unwrap().

#ifndef PARLEY_MEMORY_ARC_H_
#define PARLEY_MEMORY_ARC_H_

#include <concepts>
#include <cstddef>
#include <memory>
#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "parley/base/internal/in_place.h"
#include "parley/base/wait.h"
#include "parley/memory/internal/ref.h"

namespace parley {

template <typename T>
class Arc {
 public:
  // An empty one.
  Arc() = default;

  template <typename... Args>
    requires std::constructible_from<T, Args...>
  explicit Arc(std::in_place_t /*tag*/, Args&&... args)
      : shared_(new Shared{{}, T(std::forward<Args>(args)...)}) {}

  Arc(const Arc& other) noexcept : shared_(other.shared_) { other.check_not_awaited(); }
  Arc(Arc&& other) noexcept : shared_(std::move(other.shared_)) { other.check_not_awaited(); }
  Arc& operator=(Arc other) noexcept {
    check_not_awaited();
    shared_ = std::move(other.shared_);
    return *this;
  }
  ~Arc() { drop(); }

  [[nodiscard]] Arc clone() const noexcept { return *this; }

  // Leaves this one empty. The last drop destroys the value.
  void drop() noexcept {
    check_not_awaited();
    shared_ = {};
  }

  // How many references there were a moment ago; 0 if this one is empty.
  std::size_t count() const noexcept { return shared_ ? shared_->references.count() : 0; }

  explicit operator bool() const noexcept { return static_cast<bool>(shared_); }
  const T& operator*() const noexcept { return *operator->(); }
  const T* operator->() const noexcept {
    if (!shared_) internal::die("this Arc is empty");
    return std::addressof(shared_->value);
  }

  // Takes the value if this is the only reference, and leaves this one empty. Otherwise no change.
  std::optional<T> try_unwrap()
    requires std::move_constructible<T>
  {
    check_not_awaited();
    if (!shared_ || !shared_->references.is_sole()) return std::nullopt;
    return take<std::optional<T>>(std::in_place);
  }

  // Waits for that. If `wait` runs out, or another holder is already waiting, which is
  // kFailedPrecondition, this reference stays as it is.
  absl::StatusOr<T> unwrap(const Wait& wait = {})
    requires std::move_constructible<T>
  {
    if (!shared_) return absl::FailedPreconditionError("this Arc is empty");
    internal::RefCount& references = shared_->references;
    if (!references.claim()) {
      return absl::FailedPreconditionError("another holder is waiting to unwrap this Arc");
    }
    awaited_ = true;
    const internal::WaitResult result = references.wait_until_sole(wait);
    awaited_ = false;
    references.unclaim();
    if (result != internal::WaitResult::kReady) return internal::to_status(result);
    return take<absl::StatusOr<T>>(internal::kInPlace);
  }

 private:
  struct Shared {
    internal::RefCount references;
    T value;
  };

  template <typename Result, typename InPlace>
  Result take(InPlace in_place) {
    Result result(in_place, std::move(shared_->value));
    shared_ = {};
    return result;
  }

  void check_not_awaited() const noexcept {
    if (awaited_)
      internal::die_of_ending_while_waiting(
          "an Arc was ended, changed or copied while unwrap() waited in it");
  }

  internal::Ref<Shared> shared_;
  bool awaited_ = false;
};

template <typename T, typename... Args>
  requires std::constructible_from<T, Args...>
[[nodiscard]] Arc<T> make_arc(Args&&... args) {
  return Arc<T>(std::in_place, std::forward<Args>(args)...);
}

}  // namespace parley

#endif  // PARLEY_MEMORY_ARC_H_
