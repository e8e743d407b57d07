#include "hash/hasher.h"

#include <sys/random.h>

#include <cerrno>
#include <system_error>

#define XXH_INLINE_ALL
#include <xxhash.h>

namespace ringcache::hash {

Hasher::Hasher(uint64_t seed) : seed_(seed) {
  while (seed == 0 && getrandom(&seed_, sizeof seed_, 0) < 0) {
    if (errno != EINTR) throw std::system_error(errno, std::generic_category(), "getrandom");
  }
}

[[gnu::flatten]] uint64_t Hasher::operator()(std::string_view key) const {
  return XXH3_64bits_withSeed(key.data(), key.size(), seed_);
}

}  // namespace ringcache::hash
