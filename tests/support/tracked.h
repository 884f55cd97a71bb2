// Message types that show what happens to them.

#ifndef PARLEY_TESTS_SUPPORT_TRACKED_H_
#define PARLEY_TESTS_SUPPORT_TRACKED_H_

#include <atomic>
#include <functional>
#include <stdexcept>
#include <utility>

namespace parley::test {

// Move-only, not assignable, and without a default constructor. Counts how many values are alive;
// one that was moved from does not count.
class Tracked {
 public:
  Tracked(int id, std::atomic<int>& alive) : id_(id), alive_(&alive) {
    alive.fetch_add(1, std::memory_order_relaxed);
  }
  Tracked(Tracked&& other) noexcept
      : id_(other.id_), alive_(std::exchange(other.alive_, nullptr)) {}
  ~Tracked() {
    // Relaxed, so that the count does not hide a race from ThreadSanitizer.
    if (alive_ != nullptr) alive_->fetch_sub(1, std::memory_order_relaxed);
  }

  int id() const { return id_; }

 private:
  int id_;
  std::atomic<int>* alive_;
};

// Runs an action when its value is destroyed.
class OnDestroy {
 public:
  explicit OnDestroy(std::function<void()> action) : action_(std::move(action)) {}
  OnDestroy(OnDestroy&& other) noexcept : action_(std::exchange(other.action_, nullptr)) {}
  ~OnDestroy() {
    if (action_) action_();
  }

 private:
  std::function<void()> action_;
};

// Copying or moving it throws once `*fuse` has counted down to zero. A negative fuse never does.
struct Fragile {
  Fragile(int value, int* countdown) : id(value), fuse(countdown) {}
  Fragile(const Fragile& other) : id(other.id), fuse(other.fuse) {
    if ((*fuse)-- == 0) throw std::runtime_error("fragile");
  }
  Fragile& operator=(const Fragile&) = default;

  int id;
  int* fuse;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_TRACKED_H_
