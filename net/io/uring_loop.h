// The Loop on io_uring: multishot accept and receive, a ring of provided buffers, and one system
// call for each Wait. Needs Linux 6.1.
#pragma once

#include <memory>

#include "net/io/loop.h"

namespace ringcache::io {

// The class is in the .cc file, which keeps liburing's header and its macros there too.
std::unique_ptr<Loop> NewUringLoop(const LoopConfig& config);

}  // namespace ringcache::io
