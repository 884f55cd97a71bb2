#include "parley/pool/internal/inputs.h"

#include <limits>
#include <mutex>
#include <utility>

namespace parley::internal::pooling {

std::unique_ptr<Inputs> Inputs::make(std::span<TaskHandle> inputs, Needs needs) {
  if (inputs.size() > std::numeric_limits<std::uint32_t>::max()) {
    die("a task can wait for at most 2^32 - 1 others");
  }
  const std::size_t links = needs == Needs::kAll ? 1 : inputs.size();
  void* block = ::operator new(sizeof(Inputs) + links * sizeof(InputLink) + inputs.size_bytes());
  return std::unique_ptr<Inputs>(::new (block) Inputs(inputs, needs));
}

Inputs::Inputs(std::span<TaskHandle> inputs, Needs needs) noexcept
    : size_(static_cast<std::uint32_t>(inputs.size())), needs_(needs) {
  for (InputLink& link : links()) ::new (&link) InputLink{{&input_is_ready}};
  std::uninitialized_move(inputs.begin(), inputs.end(), handles().data());
}

// The handles went in release().
Inputs::~Inputs() { std::destroy_n(links().data(), links().size()); }

bool Inputs::advance(Task& task) noexcept {
  const bool needs_all = needs_ == Needs::kAll;
  const std::lock_guard guard(task.lock_);
  if (released_) return false;
  for (; passed_ < size_; ++passed_) {
    const bool waits = handles()[passed_]->add_dependent(links()[needs_all ? 0 : passed_], task);
    if (waits == needs_all) return !waits;
  }
  return needs_all;
}

void Inputs::input_is_ready(DeferredJob& link) noexcept {
  const Ref<Task> task(static_cast<InputLink&>(link).owner);
  Inputs& inputs = *task->inputs_;
  if (inputs.needs_ == Needs::kAny || inputs.advance(*task)) task->inputs_are_ready();
}

const Task* Inputs::first_failure() noexcept {
  if (needs_ == Needs::kAny) return nullptr;
  for (const TaskHandle& input : handles()) {
    if (input->failed()) return input.get();
  }
  return nullptr;
}

void Inputs::release(Task& task) noexcept {
  {
    const std::lock_guard guard(task.lock_);
    released_ = true;
  }
  std::uint32_t at = needs_ == Needs::kAll ? passed_ : 0;
  for (InputLink& link : links()) {
    if (at == size_ || link.owner == nullptr) break;
    if (handles()[at++]->remove_dependent(link)) task.references.drop();  // The caller has another.
  }
  std::destroy_n(handles().data(), size_);
}

Ref<Task> Inputs::next_to_help(Task& task) noexcept {
  if (needs_ == Needs::kAny || task.stoppable_) return {};
  const std::lock_guard guard(task.lock_);
  while (!released_ && helped_ < size_) {
    Task* input = handles()[helped_++].get();
    if (input->ready()) continue;
    input->references.add();
    return Ref<Task>(input);
  }
  return {};
}

}  // namespace parley::internal::pooling
