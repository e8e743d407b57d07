// How an arena of a given size is cut up, and how a 32-bit Ref reaches all of it.
//
// A Ref is a page number above a chunk number. A 1 MiB page holds 21,845 chunks of 48 bytes, which
// takes 15 bits and leaves 17 for the page: 128 GiB. A larger arena gives up chunk bits instead, by
// raising the smallest chunk: 64 bytes reach 256 GiB, 128 bytes 512 GiB and 256 bytes 1 TiB.
#pragma once

#include <cstddef>
#include <cstdint>

namespace ringcache::slab {

// The largest chunk. Larger values are chained from chunks of exactly this size, called blocks.
inline constexpr size_t kBlockSize = 4096;
inline constexpr size_t kChunkAlignment = 4;

struct Geometry {
  // For an arena that starts with `bytes` and may later be raised towards `most_bytes`.
  static Geometry For(uint64_t bytes, uint64_t most_bytes, size_t smallest_chunk);

  size_t page_size() const { return size_t{1} << page_bits; }
  size_t most_chunks_per_page() const { return page_size() / smallest_chunk; }
  size_t blocks_per_page() const { return page_size() / kBlockSize; }

  uint32_t page_bits = 0;
  uint32_t chunk_bits = 0;
  uint32_t smallest_chunk = 0;
  uint32_t most_pages = 0;
};

}  // namespace ringcache::slab
