// Faults that come from the kernel.

#ifndef PARLEY_TESTS_SUPPORT_FAULTS_H_
#define PARLEY_TESTS_SUPPORT_FAULTS_H_

#include <pthread.h>

#include <thread>

namespace parley::test {

// Installs a seccomp filter under which membarrier(2) fails with EPERM, in every thread of this
// process and for good. Returns false if it cannot.
bool refuse_membarrier();

// While this lives, no thread can be started: the default stack size is impossible.
class NoThreads {
 public:
  NoThreads();
  NoThreads(const NoThreads&) = delete;
  NoThreads& operator=(const NoThreads&) = delete;
  ~NoThreads();

 private:
  pthread_attr_t usual_;
};

// While this lives, every thread that holds a Target gets thousands of signals a second, which
// interrupt its system calls.
class SignalStorm {
 public:
  class Target {
   public:
    Target();
    Target(const Target&) = delete;
    Target& operator=(const Target&) = delete;
    ~Target();
  };

  SignalStorm();

 private:
  std::jthread thread_;
};

}  // namespace parley::test

#endif  // PARLEY_TESTS_SUPPORT_FAULTS_H_
