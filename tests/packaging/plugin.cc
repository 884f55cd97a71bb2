// A shared library that passes Parley's objects to another copy of itself. Each check fails unless
// the two copies share Parley's state.

#include <atomic>
#include <string>

#include "parley/fibers/fibers.h"
#include "parley/memory/hazard_pointer.h"
#include "parley/pool/pool.h"
#include "parley/protocols/registry.h"
#include "parley/protocols/session.h"

namespace proto = parley::proto;

struct Guarded : parley::HazardObject<Guarded> {
  explicit Guarded(bool& flag) : destroyed(flag) {}
  ~Guarded() { destroyed = true; }
  bool& destroyed;
};

struct Services {
  void (*retire)(Guarded* object);
  absl::Status (*answer)(parley::Session& session);
  parley::Protocol (*ending)();
  std::size_t (*count_sessions)();
  bool (*can_fork)();
  bool (*joins_on_the_pool)(parley::Pool& pool);
};

namespace {

void retire(Guarded* object) {
  object->retire();
  parley::reclaim_retired();
}

absl::Status answer(parley::Session& session) {
  const absl::StatusOr<int> n = session.recv<int>();
  return n.ok() ? session.send(std::to_string(*n)) : n.status();
}

parley::Protocol ending() { return proto::end(); }

std::size_t count_sessions() { return parley::session_report().sessions.size(); }

bool can_fork() {
  return parley::fibers::scope([](parley::fibers::Scope& scope) { return scope.fork([] {}); }).ok();
}

bool joins_on_the_pool(parley::Pool& pool) {
  return pool.async([] { return 1; }).wait().ok();
}

}  // namespace

extern "C" {

[[gnu::visibility("default")]] extern const Services services;
const Services services = {retire, answer, ending, count_sessions, can_fork, joins_on_the_pool};

// Returns what went wrong, or null.
[[gnu::visibility("default")]] const char* check_with(const Services* other) {
  bool destroyed = false;
  {
    const std::atomic<Guarded*> object = new Guarded(destroyed);
    parley::HazardPointer hazard = parley::make_hazard_pointer();
    other->retire(hazard.protect(object));
    if (destroyed) return "the other library freed what this one protected";
  }
  parley::reclaim_retired();
  if (!destroyed) return "what the other library retired was not freed";

  parley::enable_session_registry();
  const parley::Protocol protocol =
      proto::send<int>().then(proto::recv<std::string>().then(other->ending()));
  const parley::Protocol same =
      proto::send<int>().then(proto::recv<std::string>().then(proto::end()));
  auto ends = parley::make_session(protocol);
  if (other->count_sessions() != 2) return "the libraries have two registries";
  if (!ends.first.view_as(same).ok()) return "the libraries' protocols differ";

  // The other library's receive must suspend only the fiber, or the send would never run.
  std::string reply;
  const absl::Status status = parley::fibers::run([&] {
    if (!other->can_fork()) return absl::UnknownError("");
    return parley::fibers::both([&] { return other->answer(ends.second); },
                                [&] {
                                  if (ends.first.send(42).ok())
                                    reply = ends.first.recv<std::string>().value();
                                });
  });
  if (!status.ok() || reply != "42") return "a session between fibers failed";

  parley::Pool pool = parley::make_pool({.workers = 1}).value();
  if (!pool.run([&] { return other->joins_on_the_pool(pool); }).value_or(false))
    return "a task failed";
  return nullptr;
}

}  // extern "C"
