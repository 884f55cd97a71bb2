#include "parley/pool/internal/job_deque.h"

#include "parley/base/internal/exceptions.h"

namespace parley::internal::pooling {

void JobDeque::publish_older_half() noexcept {
  Job** middle = &newest_;
  for (Job* end = newest_; end != nullptr && end->link != nullptr; end = end->link->link) {
    middle = &(*middle)->link;
  }
  publish(*middle);
}

void JobDeque::publish(Job*& list) noexcept {
  const auto move_first = [](Job*& from, Job*& to) {
    Job* job = std::exchange(from, from->link);
    job->link = std::exchange(to, job);
  };
  Job* oldest = nullptr;
  while (list != nullptr) move_first(list, oldest);
  attempt([&] {
    while (oldest != nullptr) {
      Job* next = oldest->link;
      push_public(oldest);
      oldest = next;
    }
  });
  while (oldest != nullptr) move_first(oldest, list);
}

std::size_t JobDeque::discard_spent() noexcept {
  std::size_t count = 0;
  Job* kept = nullptr;
  Job** end = &kept;
  while (Job* job = pop()) {
    if (job->discard_if_spent()) continue;
    *std::exchange(end, &job->link) = job;
    ++count;
  }
  *end = nullptr;
  newest_ = kept;
  return count;
}

Job* JobDeque::steal() noexcept {
  return has_public() ? public_.try_steal().value_or(nullptr) : nullptr;
}

Job* JobDeque::steal_until_done(const Fork& fork) noexcept {
  if (!has_public()) return nullptr;
  return public_.try_steal_if([&] { return !fork.done(); }).value_or(nullptr);
}

}  // namespace parley::internal::pooling
