// moodycamel's queues, which later releases of Debian keep one folder deeper.

#ifndef PARLEY_BENCH_MOODYCAMEL_H_
#define PARLEY_BENCH_MOODYCAMEL_H_

#if __has_include(<concurrentqueue/moodycamel/blockingconcurrentqueue.h>)
#include <concurrentqueue/moodycamel/blockingconcurrentqueue.h>
#else
#include <concurrentqueue/blockingconcurrentqueue.h>
#endif

#endif  // PARLEY_BENCH_MOODYCAMEL_H_
