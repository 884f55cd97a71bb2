// Protocols as text and as state diagrams.
//
//   std::cout << protocol;  // μX. ⊕{"add": !n:int⟨n⟩{n >= 0}. X, "total": ?_{True} long. end}
//   std::ofstream("protocol.dot") << parley::to_graphviz(protocol);
//
// The text is in the notation of "Exceptional Actris"; docs/protocols.md explains it. An ellipsis
// stands for what a continuation returns, and for what lies beyond 1,000 steps, counting those of
// delegated protocols. Names and labels are escaped as each format needs.

#ifndef PARLEY_PROTOCOLS_PRINT_H_
#define PARLEY_PROTOCOLS_PRINT_H_

#include <iosfwd>
#include <string>

#include "parley/protocols/protocol.h"

namespace parley {

std::string to_string(const Protocol& protocol);
std::ostream& operator<<(std::ostream& out, const Protocol& protocol);

std::string to_graphviz(const Protocol& protocol);
std::string to_mermaid(const Protocol& protocol);

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_PRINT_H_
