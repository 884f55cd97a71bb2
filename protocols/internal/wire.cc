#include "parley/protocols/internal/wire.h"

#include "parley/base/internal/deferred.h"

namespace parley::internal {

void Wire::connect(Wire& a, Wire& b, bool may_stream, std::size_t capacity) {
  if (capacity != kUnbounded) {
    a.credit_out_ = b.credit_in_ = new Credit(capacity);
    b.credit_out_ = a.credit_in_ = new Credit(capacity);
  }
  a.words_.out = b.words_.in = SpscCore::create(kLayout<Word>, may_stream);
  b.words_.out = a.words_.in = SpscCore::create(kLayout<Word>, may_stream);
  a.parcels_out_ = b.parcels_in_ = SpscCore::create(kLayout<Parcel>, may_stream);
  b.parcels_out_ = a.parcels_in_ = SpscCore::create(kLayout<Parcel>, may_stream);
}

void Wire::end(Ending::Kind kind, const absl::Status& reason) noexcept {
  // As end_sides() does for one lane each way.
  SpscCore* const in[] = {std::exchange(words_.in, nullptr), std::exchange(parcels_in_, nullptr)};
  {
    const HoldJobs hold;
    for (SpscCore* lane : in) {
      if (lane != nullptr) lane->end_receiving(kind, reason);
    }
    if (credit_in_ != nullptr) std::exchange(credit_in_, nullptr)->end_receiving();
    if (credit_out_ != nullptr) std::exchange(credit_out_, nullptr)->end_sending();
    for (SpscCore** lane : {&words_.out, &parcels_out_}) {
      if (*lane != nullptr) std::exchange(*lane, nullptr)->end_sending(kind, reason);
    }
  }
  for (SpscCore* lane : in) {
    if (lane != nullptr) lane->drop_buffered();
  }
}

}  // namespace parley::internal
