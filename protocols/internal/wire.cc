#include "parley/protocols/internal/wire.h"

#include "parley/queues/internal/access.h"

namespace parley::internal {

void Wire::connect(Wire& a, Wire& b, bool may_stream) {
  a.words_.out = b.words_.in = SpscCore::create(kLayout<Word>, may_stream);
  b.words_.out = a.words_.in = SpscCore::create(kLayout<Word>, may_stream);
  a.parcels_out_ = b.parcels_in_ = SpscCore::create(kLayout<Parcel>, may_stream);
  b.parcels_out_ = a.parcels_in_ = SpscCore::create(kLayout<Parcel>, may_stream);
}

void Wire::end(Ending::Kind kind, const absl::Status& reason) noexcept {
  // As end_sides() does for one lane each way.
  SpscCore* const in[] = {std::exchange(words_.in, nullptr), std::exchange(parcels_in_, nullptr)};
  for (SpscCore* lane : in) {
    if (lane != nullptr) lane->end_receiving(kind, reason);
  }
  end_sides(std::exchange(words_.out, nullptr), nullptr, kind, reason);
  end_sides(std::exchange(parcels_out_, nullptr), nullptr, kind, reason);
  for (SpscCore* lane : in) {
    if (lane != nullptr) lane->drop_buffered();
  }
}

}  // namespace parley::internal
