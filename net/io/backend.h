// The two ways of doing I/O, and which of them this process may use.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace ringcache::io {

enum class Backend : uint8_t { kUring, kEpoll };

constexpr std::string_view NameOf(Backend backend) {
  return backend == Backend::kUring ? "io_uring" : "epoll";
}

// Sets up a ring as a shard would, and passes bytes through it. Returns an empty string if that
// works, or else one line that says why not and how to allow it. Call it after dropping privileges.
std::string ProbeUring();

}  // namespace ringcache::io
