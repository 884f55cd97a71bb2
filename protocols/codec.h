// How a message becomes bytes, for a session whose peer is in another process. See remote/client.h.
//
// These have a codec already: bool, integers of up to 64 bits, float, double, std::string, the
// messages of Protocol Buffers, and a std::vector of anything that has one. For another type,
// specialise Codec beside it, so that every protocol and every call with that type sees it:
//
//   struct Colour {
//     char letter;
//   };
//   template <>
//   struct parley::Codec<Colour> {
//     static std::string name() { return "paint.Colour"; }
//     static void encode(const Colour& colour, std::string& out) { out += colour.letter; }
//     static std::optional<Colour> decode(std::string_view bytes) {
//       return bytes.size() == 1 ? std::optional(Colour{bytes[0]}) : std::nullopt;
//     }
//   };
//
// The two ends compare name(). encode() appends. decode() gets whatever the peer has sent, and
// nullopt blames the peer. They run in the session's calls, which have no effect if they throw.

#ifndef PARLEY_PROTOCOLS_CODEC_H_
#define PARLEY_PROTOCOLS_CODEC_H_

#include "parley/protocols/internal/codecs.h"

namespace parley {

template <typename T>
struct Codec : internal::UsualCodec<T> {};

}  // namespace parley

#endif  // PARLEY_PROTOCOLS_CODEC_H_
