#include "parley/protocols/subprotocol.h"

#include <ostream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "parley/protocols/internal/search.h"

namespace parley {

SubprotocolResult check_subprotocol(const Protocol& have, const Protocol& want,
                                    SubprotocolOptions options) {
  return internal::search(internal::Walk(internal::Position(have)), internal::Position(want),
                          {.max_states = options.max_states, .explains_unknown = true});
}

std::string to_string(const SubprotocolResult& result) {
  if (result.answer == SubprotocolAnswer::kYes) return "yes";
  return absl::StrCat(result.answer == SubprotocolAnswer::kNo ? "no: " : "unknown: ",
                      result.trace.empty() ? "at the start" : "after ",
                      absl::StrJoin(result.trace, ". "), ", ", result.reason);
}

std::ostream& operator<<(std::ostream& out, const SubprotocolResult& result) {
  return out << to_string(result);
}

}  // namespace parley
