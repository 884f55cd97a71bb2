// The model checker's side of base/internal/atomics.h, which includes this under -DPARLEY_MODEL.
// Relacy itself stays behind checker.cc and memory.cc, with all its macros.

#ifndef PARLEY_TESTS_MODEL_SEAM_H_
#define PARLEY_TESTS_MODEL_SEAM_H_

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <memory>
#include <optional>
#include <source_location>
#include <stop_token>
#include <type_traits>

namespace parley::model {

using Site = std::source_location;
using Order = std::memory_order;

inline constexpr int kMaxThreads = 4;

int thread_index();
std::uint64_t execution_number();

// `start` and `finish` run around every execution. Returns true.
bool add_global(void (*start)(), void (*finish)());
void add_thread_exit_hook(void (*hook)());

template <typename T>
struct Global {
  static void start() { value = new T; }
  static void finish() {
    value->free_for_the_model();
    delete value;
  }

  static inline T* value = nullptr;
  static inline const bool added = add_global(start, finish);
};

// What is allocated while this lives may outlive the execution.
class Untracked {
 public:
  Untracked();
  Untracked(const Untracked&) = delete;
  Untracked& operator=(const Untracked&) = delete;
  ~Untracked();

 private:
  bool was_tracking_;
};

// An atomic word. Besides what Relacy checks, every access must happen after its construction and
// before its destruction.
class Cell {
 public:
  enum class Update { kExchange, kAdd, kAnd, kOr };

  Cell(std::uint64_t value, std::size_t bytes, Site site);
  Cell(const Cell&) = delete;
  Cell& operator=(const Cell&) = delete;
  ~Cell();

  std::uint64_t load(Order order, Site site) const;
  void store(std::uint64_t value, Order order, Site site);
  std::uint64_t update(Update update, std::uint64_t operand, Order order, Site site);
  bool compare_exchange(std::uint64_t& expected, std::uint64_t desired, bool weak, Order success,
                        Order failure, Site site);

  // What the kernel does before a futex wait: it reads the latest value, and orders nothing.
  bool holds(std::uint64_t value, Site site);

 private:
  struct State;

  State& state() const;

  alignas(8) mutable std::byte storage_[128];
};

// Stands for plain memory, and reports a race on it or a use after its destruction.
class RaceDetector {
 public:
  RaceDetector();
  RaceDetector(const RaceDetector&) = delete;
  RaceDetector& operator=(const RaceDetector&) = delete;
  ~RaceDetector();

  void read(Site site = Site::current()) const;
  void write(Site site = Site::current());

 private:
  alignas(8) mutable std::byte storage_[32];
};

// Tells the model of an ordering that code outside it provides.
class Ordering {
 public:
  // What precedes the constructor happens before what follows acquire().
  Ordering();
  void acquire() const;

 private:
  std::uint64_t clock_[kMaxThreads];
};

}  // namespace parley::model

namespace parley::internal {

inline constexpr bool kModel = true;

template <typename T>
class Atomic {
  static constexpr std::size_t kSize = sizeof(T);  // NOLINT(bugprone-sizeof-expression)
  static_assert(kSize <= sizeof(std::uint64_t) && std::is_trivially_copyable_v<T>);
  using Site = model::Site;
  using Order = model::Order;
  using Update = model::Cell::Update;
  static constexpr Order kSeqCst = std::memory_order_seq_cst;

 public:
  Atomic(T value = T(), Site site = Site::current()) : cell_(encode(value), kSize, site) {}

  T load(Order order = kSeqCst, Site site = Site::current()) const {
    return decode(cell_.load(order, site));
  }
  void store(T value, Order order = kSeqCst, Site site = Site::current()) {
    cell_.store(encode(value), order, site);
  }
  T exchange(T value, Order order = kSeqCst, Site site = Site::current()) {
    return decode(cell_.update(Update::kExchange, encode(value), order, site));
  }
  T fetch_add(T value, Order order = kSeqCst, Site site = Site::current()) {
    return decode(cell_.update(Update::kAdd, encode(value), order, site));
  }
  T fetch_sub(T value, Order order = kSeqCst, Site site = Site::current()) {
    return decode(cell_.update(Update::kAdd, 0 - encode(value), order, site));
  }
  T fetch_and(T value, Order order = kSeqCst, Site site = Site::current()) {
    return decode(cell_.update(Update::kAnd, encode(value), order, site));
  }
  T fetch_or(T value, Order order = kSeqCst, Site site = Site::current()) {
    return decode(cell_.update(Update::kOr, encode(value), order, site));
  }

  // A failure ordering of seq_cst stands for the strongest that `success` allows.
  bool compare_exchange_strong(T& expected, T desired, Order success = kSeqCst,
                               Order failure = kSeqCst, Site site = Site::current()) {
    return compare_exchange(expected, desired, false, success, failure, site);
  }
  bool compare_exchange_weak(T& expected, T desired, Order success = kSeqCst,
                             Order failure = kSeqCst, Site site = Site::current()) {
    return compare_exchange(expected, desired, true, success, failure, site);
  }

  model::Cell& cell() { return cell_; }

 private:
  // Assumes a little-endian machine.
  static std::uint64_t encode(T value) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, static_cast<const void*>(&value), kSize);
    return bits;
  }
  static T decode(std::uint64_t bits) {
    T value;
    std::memcpy(static_cast<void*>(&value), &bits, kSize);
    return value;
  }

  bool compare_exchange(T& expected, T desired, bool weak, Order success, Order failure,
                        Site site) {
    std::uint64_t bits = encode(expected);
    const bool done = cell_.compare_exchange(bits, encode(desired), weak, success, failure, site);
    expected = decode(bits);
    return done;
  }

  model::Cell cell_;
};

template <typename T>
class Plain {
 public:
  Plain(T value = T()) : value_(value) {}

  Plain& operator=(T value) {
    detector_.write();
    value_ = value;
    return *this;
  }
  operator T() const {
    detector_.read();
    return value_;
  }

 private:
  T value_;
  model::RaceDetector detector_;
};

template <typename T>
T& per_thread() noexcept {
  static struct {
    std::uint64_t execution = 0;
    T value;
  } slots[model::kMaxThreads];
  auto& slot = slots[model::thread_index()];
  if (slot.execution != model::execution_number()) slot = {model::execution_number(), T()};
  return slot.value;
}

// A new one for each execution, which then calls its free_for_the_model().
template <typename T>
T& per_process() noexcept {
  static_cast<void>(model::Global<T>::added);
  return *model::Global<T>::value;
}

template <void (*Hook)()>
void at_thread_exit() noexcept {
  model::add_thread_exit_hook(Hook);
}

void spin_hint(model::Site site = model::Site::current()) noexcept;

// All the model's threads are one to std::stop_callback, so the wait for a callback that has
// started is made here. The callback may destroy this object, so what they share is on the heap.
template <typename Callback>
class StopCallback {
 public:
  StopCallback(const std::stop_token& token, Callback callback)
      : callback_(std::in_place, token, Run{{}, callback, progress_}) {}

  ~StopCallback() {
    callback_.reset();
    if (progress_->thread < 0 || progress_->thread == model::thread_index()) return;
    while (!progress_->end.has_value()) spin_hint(model::Site::current());
    progress_->end->acquire();
  }

 private:
  struct Progress {
    int thread = -1;
    std::optional<model::Ordering> end;
  };

  struct Run {
    void operator()() {
      const std::shared_ptr<Progress> kept = progress;
      kept->thread = model::thread_index();
      registration.acquire();
      Callback copy = callback;
      copy();
      kept->end.emplace();
    }
    model::Ordering registration;
    Callback callback;
    std::shared_ptr<Progress> progress;
  };

  std::shared_ptr<Progress> progress_ = std::make_shared<Progress>();
  std::optional<std::stop_callback<Run>> callback_;
};

void light_fence(model::Site site = model::Site::current()) noexcept;
void heavy_fence(model::Site site = model::Site::current()) noexcept;
void full_fence(model::Site site = model::Site::current()) noexcept;
inline void fence_after_update(model::Site site = model::Site::current()) noexcept {
  full_fence(site);
}
inline void fence_between_loads(model::Site site = model::Site::current()) noexcept {
  full_fence(site);
}
bool has_heavy_fence() noexcept;
inline bool needs_heavy_fence() noexcept { return has_heavy_fence(); }

enum class FutexGroup : std::uint8_t { kFirst = 1, kSecond = 2 };

// A wait with a deadline may time out at any moment, which sets the clock to that deadline. Once in
// an execution, a wait may return for no reason.
bool futex_wait(Atomic<std::uint32_t>& word, std::uint32_t expected,
                std::chrono::steady_clock::time_point deadline,
                FutexGroup group = FutexGroup::kFirst,
                model::Site site = model::Site::current()) noexcept;
void futex_wake_one(const Atomic<std::uint32_t>* word, FutexGroup group,
                    model::Site site = model::Site::current()) noexcept;
void futex_wake(const Atomic<std::uint32_t>* word,
                model::Site site = model::Site::current()) noexcept;

inline void yield_thread() noexcept { spin_hint(); }
inline int current_cpu() noexcept { return -1; }
std::chrono::steady_clock::time_point now() noexcept;

}  // namespace parley::internal

#endif  // PARLEY_TESTS_MODEL_SEAM_H_
