#include "net/server/process/libraries.h"

#include <dlfcn.h>
#include <fmt/core.h>

#include <stdexcept>

namespace ringcache::server {

// As stubs.sh lays it out.
struct StubTarget {
  void* address;
  const char* library;  // Null in the last entry.
  const char* symbol;
  const char* version;  // Empty if the library has no symbol versions.
};

// Null in a binary without stubs.
extern "C" [[gnu::weak]] StubTarget ringcache_stub_targets[];

void LoadLibrary(std::string_view name) {
  if (ringcache_stub_targets == nullptr) return;
  const std::string prefix = fmt::format("{}.so", name);
  void* library = nullptr;  // Never closed.
  for (StubTarget* target = ringcache_stub_targets; target->library != nullptr; ++target) {
    if (!std::string_view(target->library).starts_with(prefix)) continue;
    if (library == nullptr) library = dlopen(target->library, RTLD_NOW | RTLD_GLOBAL);
    if (library != nullptr) {
      target->address = *target->version == '\0' ? dlsym(library, target->symbol)
                                                 : dlvsym(library, target->symbol, target->version);
    }
    if (target->address == nullptr) {
      throw std::runtime_error(fmt::format("cannot load {}: {}", name, dlerror()));
    }
  }
}

}  // namespace ringcache::server
