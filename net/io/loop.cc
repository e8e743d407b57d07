#include "net/io/loop.h"

#include "net/io/epoll_loop.h"
#include "net/io/uring_loop.h"

namespace ringcache::io {

std::unique_ptr<Loop> Loop::Create(Backend backend, const LoopConfig& config) {
  if (backend == Backend::kUring) return NewUringLoop(config);
  return std::make_unique<EpollLoop>(config);
}

}  // namespace ringcache::io
