// The one place where the sort starts a thread.

#ifndef PARLEY_SORT_INTERNAL_THREAD_H_
#define PARLEY_SORT_INTERNAL_THREAD_H_

#include <pthread.h>

#include <optional>

namespace parley::internal::sorting {

// Unlike std::thread, it allocates nothing and reports failure without an exception.
class Thread {
 public:
  Thread() = default;
  Thread(const Thread&) = delete;
  Thread& operator=(const Thread&) = delete;
  ~Thread() { join(); }

  // Runs `body.run()`. Returns false if the system has no thread to give.
  template <typename Body>
  [[nodiscard]] bool start(Body& body) {
    const auto entry = [](void* argument) -> void* {
      static_cast<Body*>(argument)->run();
      return nullptr;
    };
    pthread_t handle{};
    if (pthread_create(&handle, nullptr, entry, &body) == 0) handle_ = handle;
    return started();
  }

  bool started() const { return handle_.has_value(); }

  // Does nothing unless the thread has started.
  void join() {
    if (handle_) pthread_join(*handle_, nullptr);
    handle_.reset();
  }

 private:
  std::optional<pthread_t> handle_;
};

}  // namespace parley::internal::sorting

#endif  // PARLEY_SORT_INTERNAL_THREAD_H_
