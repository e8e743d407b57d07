#include "engine/snapshot/format.h"

#include <xxhash.h>

namespace ringcache::engine::snapshot {

uint64_t Checksum(std::string_view bytes, uint64_t seed) {
  return XXH3_64bits_withSeed(bytes.data(), bytes.size(), seed);
}

uint64_t Checksum(const Header& header) { return XXH3_64bits(&header, offsetof(Header, checksum)); }

}  // namespace ringcache::engine::snapshot
