// The paper's relation `have ⊑ want`: a session that follows `have` can be used as if it followed
// `want`, and its peer cannot tell.
//
//   parley::SubprotocolResult result = parley::check_subprotocol(full_service, read_only);
//   if (result.answer == parley::SubprotocolAnswer::kNo) std::cerr << result << '\n';
//
// Session::view_as() and delegation use this check.

#ifndef PARLEY_PROTOCOLS_SUBPROTOCOL_H_
#define PARLEY_PROTOCOLS_SUBPROTOCOL_H_

#include <cstddef>
#include <iosfwd>
#include <string>
#include <vector>

#include "parley/protocols/protocol.h"

namespace parley {

enum class SubprotocolAnswer { kYes, kNo, kUnknown };

struct SubprotocolResult {
  // kYes is certain. kNo is too, provided that the predicates along the trace can be satisfied.
  // kUnknown means that it turns on predicates or continuations that are not visibly the same
  // function, or that the bound was reached.
  SubprotocolAnswer answer = SubprotocolAnswer::kYes;

  // Unless kYes: a shortest run of steps that `want` allows, and the trouble that it leads to.
  std::vector<std::string> trace = {};
  std::string reason = {};
};

struct SubprotocolOptions {
  // How many pairs of steps to compare at most.
  std::size_t max_states = 2000;
};

[[nodiscard]] SubprotocolResult check_subprotocol(const Protocol& have, const Protocol& want,
                                                  SubprotocolOptions options = {});

std::string to_string(const SubprotocolResult& result);
std::ostream& operator<<(std::ostream& out, const SubprotocolResult& result);

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_SUBPROTOCOL_H_
