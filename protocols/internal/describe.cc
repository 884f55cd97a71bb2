#include "parley/protocols/internal/describe.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>
#include <locale>
#include <memory>
#include <sstream>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "parley/base/internal/exceptions.h"

namespace parley::internal {
namespace {

constexpr std::size_t kLongestValue = 120;
constexpr std::size_t kMostLabels = 16;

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

std::string cancel_words(const Permit& permit) {
  if (!permit.reasons) return "cancel";
  return "cancel with a reason where " + escape(permit.reasons->text);
}

}  // namespace

std::string_view start_of(std::string_view text, std::size_t most) {
  std::size_t size = std::min(text.size(), most);
  while (size > 0 && size < text.size() && (text[size] & 0xc0) == 0x80) --size;
  return text.substr(0, size);
}

std::string type_name(const std::type_info& type) {
  if (type == typeid(Nothing)) return "void";
  std::string name = absl::StrReplaceAll(
      demangled_name(type),
      {{"__cxx11::", ""}, {"std::__1::", "std::"}, {"(anonymous namespace)::", ""}, {" >", ">"}});
  for (const char* start : {", std::allocator<", ", std::char_traits<", ", std::default_delete<",
                            ", std::less<", ", std::hash<", ", std::equal_to<"}) {
    erase_arguments(name, start);
  }
  return absl::StrReplaceAll(name, {{"std::basic_string<char>", "std::string"},
                                    {"std::basic_string_view<char>", "std::string_view"}});
}

std::string quote(std::string_view text) { return absl::StrCat("\"", escape(text), "\""); }

void show_number(std::string& out, long long number) { absl::StrAppend(&out, number); }

void show_number(std::string& out, unsigned long long number) { absl::StrAppend(&out, number); }

void show_number(std::string& out, double number, bool single) {
  std::array<char, 32> text;
  char* const last = text.data() + text.size();
  out.append(text.data(), single ? std::to_chars(text.data(), last, static_cast<float>(number)).ptr
                                 : std::to_chars(text.data(), last, number).ptr);
}

void show_string(std::string& out, std::string_view string) {
  const std::string_view start = start_of(string, kLongestString);
  absl::StrAppend(&out, quote(start), start.size() < string.size() ? "…" : "");
}

void show_streamed(std::string& out, void (*write)(std::ostream&, const void*), const void* value) {
  std::ostringstream stream;
  stream.imbue(std::locale::classic());
  write(stream, value);
  const std::string text = stream.str();
  out += escape(start_of(text, kLongestValue + 4));
}

std::string value_text(const Manifest& manifest, const void* value) {
  std::string type = type_name(*manifest.type);
  std::string shown;
  if (value == nullptr || manifest.show == nullptr ||
      !attempt([&] { manifest.show(shown, value); })) {
    return type;
  }
  const std::string_view start = start_of(shown, kLongestValue);
  return type.append(" ").append(start).append(start.size() < shown.size() ? "…" : "");
}

std::string labels_text(const Face& face, const char* separator) {
  std::string text;
  std::size_t count = 0;
  for (const Turnoff& branch : face.branches()) {
    if (count > 0) text += separator;
    if (count++ == kMostLabels) return text + "…";
    text += quote(branch.label);
  }
  return text;
}

std::string expectation(const Face& face) {
  std::string text;
  switch (face.kind) {
    case Kind::kMessage:
      text = absl::StrCat(face.sends ? "send " : "receive ", type_name(*face.node->type));
      break;
    case Kind::kChoice:
      text = absl::StrCat(face.sends ? "choose " : "offer ", labels_text(face, " or "));
      break;
    case Kind::kCancel:
      return face.sends ? cancel_words(face.node->cancel) : "receive the peer's cancellation";
    default:
      return "do nothing more";
  }
  if (face.sends && face.node->cancel.given) {
    absl::StrAppend(&text, ", or ", cancel_words(face.node->cancel));
  }
  return text;
}

const char* obstacle_text(Obstacle obstacle) {
  switch (obstacle) {
    case Obstacle::kValue:
      return "what follows depends on a value not yet received";
    case Obstacle::kEndlessOffers:
      return "what follows depends on a choice not yet received";
    case Obstacle::kEndlessReceives:
      return "only receives follow";
    default:
      return "too many receives come first";
  }
}

absl::Status malformation(const Face& face) {
  const auto because = [](std::string_view why) {
    return absl::InvalidArgumentError("malformed protocol: " + std::string(why));
  };
  switch (face.kind) {
    case Kind::kVariable:
      return because("the variable of a rec() is used outside its loop");
    case Kind::kGuard:
      return because(kMisplacedGuard);
    case Kind::kUnassigned:
      return because("a Protocol was never assigned, or was moved from");
    case Kind::kUnguarded:
      return because("unguarded recursion: rec() gets back to its start without taking a step");
    case Kind::kMalformed:
      return because(face.node->name);
    default:
      return absl::OkStatus();
  }
}

}  // namespace parley::internal
