#include "parley/protocols/internal/transfer.h"

namespace parley::internal {

absl::Status choose_directly(SessionCore& core, std::string_view label, bool ahead,
                             const Wait* wait, Caller caller) {
  Position& position = core.position();
  const Face& face = direct_step(core);
  const Outgoing outgoing(core);
  if (const Turnoff* branch = open_branch(position, face, label_key(label));
      branch != nullptr && outgoing.has_room()) {
    outgoing.draft({.label = label}, caller);
    const auto commit = [&] {
      position.speak(face, branch->next[1]);
      outgoing.commit();
    };
    return sent(core, core.wire().put<Label>(Label{branch->key}, commit), caller);
  }
  return core.choose(label, ahead, wait, caller);
}

absl::StatusOr<std::string> offer_directly(SessionCore* core, const Wait* wait, Caller caller) {
  if (core == nullptr) return ended_handle_error("session");
  Position& position = core->position();
  const Face& face = direct_step(*core);
  if (face.kind != Kind::kChoice || face.sends) return core->offer(wait, caller);
  Wire& wire = core->wire();
  if (!has_a<Label>(wire)) {
    if (absl::Status status = await_a<Label>(*core, wait, caller); !status.ok()) return status;
  }
  const Turnoff* branch = face.find_branch(to_word(wire.front<Label>()));
  if (branch == nullptr) return core->offer(wait, caller);
  absl::StatusOr<std::string> label = label_of(*branch);
  if (History* history = core->history()) {
    history->draft({.label = branch->label}, /*sent=*/false, caller);
    history->commit();
  }
  position.take(branch->next[0]);
  wire.skip<Label>();
  core->make_room();
  return label;
}

}  // namespace parley::internal
