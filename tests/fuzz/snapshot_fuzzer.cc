// The file of -e.

#include <cstdint>
#include <cstdlib>

#include "engine/requests.h"
#include "engine/snapshot/reader.h"

namespace ringcache::engine {

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  snapshot::MemorySource source({reinterpret_cast<const char*>(data), size});
  snapshot::Reader reader(source, snapshot::Checksums::kIgnore);
  size_t total = 0;
  while (const snapshot::Record* record = reader.Next()) {
    total += record->key.size() + record->value.size();
    if (record->key.empty() || record->key.size() > kMaxKeySize || total > size) std::abort();
    if (record->value.size() != record->header.value_size) std::abort();
  }
  return 0;
}

}  // namespace ringcache::engine
