#include "parley/pool/internal/inputs.h"

#include <mutex>
#include <utility>

namespace parley::internal::pooling {

Inputs::Inputs(Task& task, std::vector<TaskHandle> inputs, Needs needs)
    : task_(task),
      needs_(needs),
      links_(inputs.size()),
      missing_((needs == Needs::kAll ? inputs.size() : 1) + 1),
      handles_(std::move(inputs)) {}

bool Inputs::link() noexcept {
  for (std::size_t i = 0; i < links_.size(); ++i) {
    if (handles_[i]->ready()) {
      report();
      continue;
    }
    links_[i].inputs = this;
    task_.references.add();
    if (!handles_[i]->core().add(links_[i])) {
      task_.drop_reference();
      return false;
    }
  }
  return true;
}

void Inputs::Link::run() noexcept {
  const Ref<Task> task(&inputs->task_);
  inputs->report();
}

void Inputs::report() noexcept {
  // Relaxed: it only picks the first.
  if (needs_ == Needs::kAll || !reported_.exchange(true, std::memory_order_relaxed)) arrive();
}

void Inputs::arrive() noexcept {
  // The last to arrive acquires what the others, and start(), have released.
  if (missing_.fetch_sub(1, std::memory_order_acq_rel) == 1) task_.inputs_are_ready();
}

const Task* Inputs::first_failure() const noexcept {
  if (needs_ == Needs::kAny) return nullptr;
  for (const TaskHandle& input : handles_) {
    if (input->thrown_ != nullptr || !input->status_.ok()) return input.get();
  }
  return nullptr;
}

void Inputs::release() noexcept {
  for (Link& link : links_) {
    if (link.withdraw()) task_.drop_reference();
  }
  std::vector<TaskHandle> released;
  const std::lock_guard guard(lock_);
  released.swap(handles_);
}

Ref<Task> Inputs::next_to_help() noexcept {
  if (needs_ == Needs::kAny || task_.stoppable_) return {};
  const std::lock_guard guard(lock_);
  while (helped_ < handles_.size()) {
    Task* input = handles_[helped_++].get();
    if (input->ready()) continue;
    input->references.add();
    return Ref<Task>(input);
  }
  return {};
}

}  // namespace parley::internal::pooling
