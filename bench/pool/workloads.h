// The five benchmarks of Parabs, appendix A. Each has its input, run(on, cutoff), a check of the
// result, and a count of items. The heavy kernels are not inlined, so every contender runs the same
// machine code.

#ifndef PARLEY_BENCH_POOL_WORKLOADS_H_
#define PARLEY_BENCH_POOL_WORKLOADS_H_

#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <numeric>
#include <vector>

namespace parley::bench {

[[gnu::noinline]] inline std::int64_t plain_fibonacci(int n) {
  benchmark::DoNotOptimize(n);  // Or the compiler merges equal calls.
  return n < 2 ? n : plain_fibonacci(n - 1) + plain_fibonacci(n - 2);
}

// With a cutoff of 1, every call that recurses makes a task.
template <int N, std::int64_t Result, bool Futures>
struct Fibonacci {
  static constexpr std::int64_t kItems = Result;

  template <typename On>
  static std::int64_t compute(On& on, int n, int cutoff) {
    if (n <= cutoff) return n < 2 ? n : plain_fibonacci(n);
    std::int64_t a = 0;
    std::int64_t b = 0;
    const auto left = [&a, &on, n, cutoff] { a = compute(on, n - 1, cutoff); };
    const auto right = [&b, &on, n, cutoff] { b = compute(on, n - 2, cutoff); };
    if constexpr (Futures) {
      on.future(left, right);
    } else {
      on.fork(left, right);
    }
    return a + b;
  }

  void run(auto& on, int cutoff) {
    on.run([&] { result = compute(on, N, cutoff); });
  }
  bool is_right() const { return result == Result; }

  std::int64_t result = 0;
};

struct Iota {
  static constexpr int kItems = 1 << 20;

  void run(auto& on, int cutoff) {
    on.loop(kItems, cutoff, [cells = values.data()](int i) { cells[i] = i; });
  }
  bool is_right() const {
    return values[0] == 0 &&
           std::ranges::adjacent_find(values, std::greater_equal()) == values.end();
  }

  std::vector<std::int64_t> values = std::vector<std::int64_t>(kItems, -1);
};

// Iteration i computes fibonacci(i), so the last has 38% of the work.
struct Irregular {
  static constexpr int kCount = 30;
  static constexpr std::int64_t kItems = 1'346'268;

  void run(auto& on, int cutoff) {
    on.loop(kCount, cutoff, [cells = values.data()](int i) { cells[i] = plain_fibonacci(i); });
  }
  bool is_right() const { return std::reduce(values.begin(), values.end()) == kItems; }

  std::vector<std::int64_t> values = std::vector<std::int64_t>(kCount);
};

[[gnu::noinline]] inline void add_scaled(double* to, const double* from, double scale, int count) {
  benchmark::DoNotOptimize(count);  // Or the compiler makes a faster copy for some callers.
  for (int i = 0; i < count; ++i) to[i] += scale * from[i];
}

// Its diagonal dominates, so that it needs no pivoting.
inline std::vector<double> make_matrix(std::ptrdiff_t size) {
  std::vector<double> cells;
  cells.reserve(static_cast<std::size_t>(size * size));
  for (std::ptrdiff_t i = 0; i < size * size; ++i) {
    cells.push_back(static_cast<double>(i % (size + 1) == 0 ? size : 0) +
                    std::sin(static_cast<double>(i)));
  }
  return cells;
}

// One loop over the remaining rows for each column.
struct Lu {
  static constexpr int kSize = 384;
  static constexpr std::int64_t kItems = std::int64_t{kSize} * kSize * kSize / 3;

  void run(auto& on, int cutoff) {
    factors = input;
    for (int k = 0; k + 1 < kSize; ++k) {
      double* const pivot = factors.data() + std::ptrdiff_t{k} * (kSize + 1);
      on.loop(kSize - k - 1, cutoff, [pivot, k](int i) {
        double* const row = pivot + std::ptrdiff_t{i + 1} * kSize;
        *row /= *pivot;
        add_scaled(row + 1, pivot + 1, -*row, kSize - k - 1);
      });
    }
  }
  // The last entry of L times U.
  bool is_right() const {
    constexpr std::size_t kLast = kSize - 1;
    double sum = factors.back();
    for (std::size_t k = 0; k < kLast; ++k)
      sum += factors[kLast * kSize + k] * factors[k * kSize + kLast];
    return std::abs(sum - input.back()) < 1e-9;
  }

  std::vector<double> input = make_matrix(kSize);
  std::vector<double> factors = input;
};

// Only the outer loop is parallel.
struct Matmul {
  static constexpr int kSize = 256;
  static constexpr std::int64_t kItems = std::int64_t{kSize} * kSize * kSize;

  void run(auto& on, int cutoff) {
    on.loop(kSize, cutoff, [a = input.data(), c = square.data()](std::ptrdiff_t i) {
      std::fill_n(c + i * kSize, kSize, 0.0);
      for (std::ptrdiff_t k = 0; k < kSize; ++k) {
        add_scaled(c + i * kSize, a + k * kSize, a[i * kSize + k], kSize);
      }
    });
  }
  // The first column.
  bool is_right() const {
    for (std::size_t i = 0; i < kSize; ++i) {
      double sum = 0;
      for (std::size_t k = 0; k < kSize; ++k) sum += input[i * kSize + k] * input[k * kSize];
      if (std::abs(sum - square[i * kSize]) > 1e-6) return false;
    }
    return true;
  }

  std::vector<double> input = make_matrix(kSize);
  std::vector<double> square = input;
};

}  // namespace parley::bench

#endif  // PARLEY_BENCH_POOL_WORKLOADS_H_
