// Droppable<T> attaches a drop closure to a raw resource. The closure runs only if the message is
// never received.
//
//   auto [tx, rx] = parley::make_queue<parley::Droppable<int>>();
//   absl::Status sent = tx.send(parley::Droppable(fd, [](int fd) { ::close(fd); }));
//   int mine = rx.recv()->get();  // received: closing it is now the receiver's job
//
// A Droppable that is sent on is guarded again. Parley cannot see one inside another message type.
// Put only a new Droppable there; its closure runs on destruction unless release() was called.

#ifndef PARLEY_QUEUES_DROPPABLE_H_
#define PARLEY_QUEUES_DROPPABLE_H_

#include <concepts>
#include <memory>
#include <type_traits>
#include <utility>

#include "absl/cleanup/cleanup.h"
#include "parley/queues/message.h"

namespace parley {

template <typename T>
  requires std::is_nothrow_move_constructible_v<T>
class Droppable {
 public:
  // `drop` must not throw. It also runs if this constructor fails, or if the Droppable is destroyed
  // without having been sent.
  template <std::invocable<T&> Drop>
  Droppable(T resource, Drop drop) : resource_(std::move(resource)) {
    absl::Cleanup on_failure = [&] { drop(resource_); };
    closure_ = std::make_unique<ClosureOf<Drop>>(std::move(drop));
    std::move(on_failure).Cancel();
  }

  Droppable(Droppable&&) noexcept = default;

  Droppable& operator=(Droppable&& other) noexcept {
    Droppable incoming(std::move(other));
    std::swap(resource_, incoming.resource_);
    std::swap(closure_, incoming.closure_);
    std::swap(received_, incoming.received_);
    return *this;
  }

  ~Droppable() {
    if (closure_ != nullptr && !received_) closure_->run(resource_);
  }

  T& get() noexcept { return resource_; }
  const T& get() const noexcept { return resource_; }

  // Takes the resource out. The closure will not run.
  T release() noexcept {
    closure_.reset();
    return std::move(resource_);
  }

 private:
  friend struct internal::Fate<Droppable>;

  struct Closure {
    virtual ~Closure() = default;
    virtual void run(T& resource) noexcept = 0;
  };

  template <typename Drop>
  struct ClosureOf final : Closure {
    explicit ClosureOf(Drop&& from) : drop(std::move(from)) {}
    void run(T& resource) noexcept override { drop(resource); }
    Drop drop;
  };

  T resource_;
  std::unique_ptr<Closure> closure_;
  bool received_ = false;
};

template <typename T>
struct internal::Fate<Droppable<T>> {
  static void received(Droppable<T>& message) noexcept { message.received_ = true; }
  static void returned(Droppable<T>& message) noexcept { message.received_ = false; }
  static void dropped(Droppable<T>& message) noexcept { message.received_ = false; }
};

}  // namespace parley

#endif  // PARLEY_QUEUES_DROPPABLE_H_
