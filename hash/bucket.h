// One cache line of the index: twelve tagged slots and a link to an overflow bucket.
//
// A slot is empty, live or a ghost. A ghost is what an evicted key leaves in its slot until the
// slot is needed again. The index has to keep a third of its slots spare anyway, so this history
// takes no memory, and reading or writing it takes no cache miss.
#pragma once

#include <emmintrin.h>

#include <array>
#include <cstdint>

namespace ringcache::hash {

// A set of a bucket's slots, one bit each.
using SlotSet = uint32_t;

struct alignas(64) Bucket {
  static constexpr int kSlots = 12;
  static constexpr SlotSet kAll = (1U << kSlots) - 1;
  static constexpr uint8_t kEmpty = 0;
  static constexpr uint8_t kGhost = 1;

  // A live slot's tag: the top byte of the hash, kept clear of the two values above.
  static uint8_t TagOf(uint64_t hash) {
    const auto top = static_cast<uint8_t>(hash >> 56);
    return top > kGhost ? top : top + 2;
  }

  SlotSet Tagged(uint8_t tag) const {
    const __m128i all = _mm_load_si128(reinterpret_cast<const __m128i*>(this));
    return _mm_movemask_epi8(_mm_cmpeq_epi8(all, _mm_set1_epi8(static_cast<char>(tag)))) & kAll;
  }
  SlotSet Live() const { return kAll & ~(Tagged(kEmpty) | Tagged(kGhost)); }

  std::array<uint8_t, kSlots> tags;
  uint32_t next;  // The overflow bucket's number within the stripe, from 1; 0 for none.
  std::array<uint32_t, kSlots> values;
};
static_assert(sizeof(Bucket) == 64);

// What is remembered of an evicted key: when it went, on any clock that the caller likes, and one
// more bit. The other 13 bits of the slot are a fingerprint.
struct Ghost {
  static constexpr int kTimeBits = 18;
  static constexpr uint32_t kTimeMask = (1U << kTimeBits) - 1;

  uint32_t AgeAt(uint32_t now) const { return (now - time) & kTimeMask; }

  uint32_t time = 0;
  bool mark = false;
};

}  // namespace ringcache::hash
