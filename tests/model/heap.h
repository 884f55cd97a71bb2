// The heap of an execution. A freed block is poisoned and is not reused until the execution ends,
// so that a use after free cannot land on a live object.

#ifndef PARLEY_TESTS_MODEL_HEAP_H_
#define PARLEY_TESTS_MODEL_HEAP_H_

namespace parley::model {

void start_heap();

// Returns false if a block was never freed.
bool finish_heap();

// The opposite of Untracked, for where Relacy calls back into a test.
class Tracked {
 public:
  Tracked();
  Tracked(const Tracked&) = delete;
  Tracked& operator=(const Tracked&) = delete;
  ~Tracked();
};

}  // namespace parley::model

#endif  // PARLEY_TESTS_MODEL_HEAP_H_
