#include "parley/protocols/internal/describe.h"

#include <cxxabi.h>

#include <algorithm>
#include <cstdlib>
#include <memory>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"

namespace parley::internal {
namespace {

// Removes every template argument, other than a first one, that starts with `start`.
void erase_arguments(std::string& name, std::string_view start) {
  for (std::size_t at = 0; (at = name.find(start, at)) != std::string::npos;) {
    std::size_t end = at + start.size();
    for (int depth = 1; depth > 0 && end < name.size(); ++end) {
      if (name[end] == '<') ++depth;
      if (name[end] == '>') --depth;
    }
    name.erase(at, end - at);
  }
}

std::string labels(const Node& node, const char* separator) {
  return absl::StrJoin(node.branches, separator, [](std::string* out, const proto::Branch& branch) {
    out->append(quote(branch.label));
  });
}

// The paper's subscript Q.
std::string cancel_mark(const Node& node) {
  if (!node.cancel.has_value()) return "";
  return absl::StrCat("_{", node.cancel->holds == nullptr ? "True" : escape(node.cancel->text),
                      "}");
}

template <typename... Numbers>
std::string number_text(const std::type_info& type, const void* value) {
  std::string text;
  ((type == typeid(Numbers) ? absl::StrAppend(&text, " ", *static_cast<const Numbers*>(value))
                            : void()),
   ...);
  return text;
}

std::string cancel_words(const Node& node) {
  if (node.cancel->holds == nullptr) return "cancel";
  return "cancel with a reason where " + escape(node.cancel->text);
}

}  // namespace

std::string type_name(const std::type_info& type) {
  const std::unique_ptr<char, decltype(&std::free)> demangled(
      abi::__cxa_demangle(type.name(), nullptr, nullptr, nullptr), &std::free);
  std::string name = absl::StrReplaceAll(
      demangled != nullptr ? demangled.get() : type.name(),
      {{"__cxx11::", ""}, {"std::__1::", "std::"}, {"(anonymous namespace)::", ""}, {" >", ">"}});
  for (const char* start : {", std::allocator<", ", std::char_traits<", ", std::default_delete<",
                            ", std::less<", ", std::hash<", ", std::equal_to<"}) {
    erase_arguments(name, start);
  }
  return absl::StrReplaceAll(name, {{"std::basic_string<char>", "std::string"},
                                    {"std::basic_string_view<char>", "std::string_view"}});
}

std::string escape(std::string_view text) {
  return absl::StrReplaceAll(absl::Utf8SafeCEscape(absl::string_view(text.data(), text.size())),
                             {{"\\\\", "\\\\"}, {"\\'", "'"}});
}

std::string quote(std::string_view text) { return absl::StrCat("\"", escape(text), "\""); }

std::string mermaid_escape(std::string_view text) {
  std::string result;
  for (const char c : text) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte >= 0x80 || absl::ascii_isalnum(byte) || absl::StrContains(" !?.,=+()", c)) {
      result += c;
    } else {
      absl::StrAppend(&result, "#", int{byte}, ";");
    }
  }
  // Mermaid finds "direction LR" anywhere in a line, in any case.
  for (std::size_t at;
       (at = absl::AsciiStrToLower(result).find("direction ")) != std::string::npos;) {
    result.replace(at + 9, 1, "#32;");
  }
  return result;
}

std::string value_text(const std::type_info& type, const void* value) {
  constexpr std::size_t kLongest = 40;
  std::string text = type_name(type);
  if (type == typeid(bool)) return text + (*static_cast<const bool*>(value) ? " true" : " false");
  if (type == typeid(std::string)) {
    const std::string_view string = *static_cast<const std::string*>(value);
    std::size_t size = std::min(string.size(), kLongest);
    while (size > 0 && size < string.size() && (string[size] & 0xc0) == 0x80) --size;  // UTF-8.
    return absl::StrCat(text, " ", quote(string.substr(0, size)), size < string.size() ? "…" : "");
  }
  return text + number_text<short, unsigned short, int, unsigned, long, unsigned long, long long,
                            unsigned long long, float, double>(type, value);
}

std::string step_head(const Face& face, int nesting) {
  const Node& node = *face.node;
  switch (face.kind) {
    case Kind::kMessage: {
      const std::string name = escape(node.name);
      std::string text =
          absl::StrCat(face.sends ? "!" : "?", cancel_mark(node), node.cancel ? " " : "");
      const std::string type = type_name(*node.type);
      absl::StrAppend(&text, name.empty() ? type : absl::StrCat(name, ":", type, "⟨", name, "⟩"));
      for (const Condition& condition : node.conditions) {
        absl::StrAppend(&text, "{", escape(condition.text), "}");
      }
      if (node.delegated.has_value()) {
        absl::StrAppend(&text, "{", name, "↣ ", protocol_text(*node.delegated, nesting + 1), "}");
      }
      return text;
    }
    case Kind::kChoice:
      return absl::StrCat(face.sends ? "⊕" : "&", cancel_mark(node), node.cancel ? " " : "");
    case Kind::kCancel:
      return absl::StrCat(face.sends ? "↯" : "†", cancel_mark(node));
    case Kind::kEnd:
      return "end";
    default:
      return absl::StrCat("<", malformation(face).message(), ">");
  }
}

std::string step_text(const Face& face) {
  if (face.kind != Kind::kChoice) return step_head(face);
  return absl::StrCat(step_head(face), "{", labels(*face.node, ", "), "}");
}

std::string expectation(const Face& face) {
  const Node& node = *face.node;
  std::string text;
  switch (face.kind) {
    case Kind::kMessage:
      text = absl::StrCat(face.sends ? "send " : "receive ", type_name(*node.type));
      break;
    case Kind::kChoice:
      text = absl::StrCat(face.sends ? "choose " : "offer ", labels(node, " or "));
      break;
    case Kind::kCancel:
      return face.sends ? cancel_words(node) : "receive the peer's cancellation";
    default:
      return "do nothing more";
  }
  if (face.sends && node.cancel.has_value()) absl::StrAppend(&text, ", or ", cancel_words(node));
  return text;
}

absl::Status malformation(const Face& face) {
  if (face.kind == Kind::kVariable) {
    return absl::InvalidArgumentError(
        "malformed protocol: the variable of a rec() is used outside its loop");
  }
  if (face.kind != Kind::kMalformed) return absl::OkStatus();
  return absl::InvalidArgumentError("malformed protocol: " + *face.node->error);
}

}  // namespace parley::internal
