// What all the threads of a Fleet share.
#pragma once

#include <atomic>
#include <cstddef>
#include <memory>
#include <vector>

#include "net/server/shard/budget.h"
#include "net/server/shard/config.h"
#include "net/server/shard/endpoints.h"
#include "net/server/shard/services.h"

namespace ringcache::server {

class Shard;

struct Commons {
  // These do not change while threads run.
  FleetConfig config;
  Services services;
  std::vector<Endpoint> endpoints;
  std::vector<std::unique_ptr<Shard>> shards;

  // Apart, since the Budget is read for every turn and the counts are written for every connection.
  alignas(64) Budget budget;
  alignas(64) std::atomic<size_t> connections{0};
  std::atomic<size_t> paused_acceptors{0};
  std::atomic<bool> accepting{true};
};

}  // namespace ringcache::server
