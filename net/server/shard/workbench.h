// What the connections of one shard work with. It lives on the shard's thread, and outlives them.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>

#include "engine/worker.h"
#include "net/io/loop.h"
#include "net/protocol/buffer_pool.h"
#include "net/protocol/context.h"
#include "net/server/shard/admission.h"
#include "net/server/shard/commons.h"
#include "net/server/shard/counters.h"

namespace ringcache::server {

struct Workbench {
  Workbench(Commons& shared, EventCounters& events)
      : commons(shared),
        counters(events),
        loop(io::Loop::Create(shared.config.backend)),
        worker(shared.services.cache),
        context(shared.services.service, worker),
        pool(shared.budget.spare_limit(), shared.budget.account()),
        admission(shared.budget, pool) {}

  int64_t now() const { return worker.now().millis; }
  Log& log() const { return commons.services.log; }

  Commons& commons;
  EventCounters& counters;
  const std::unique_ptr<io::Loop> loop;
  engine::Worker worker;
  protocol::Context context;
  protocol::BufferPool pool;
  Admission admission;

  // Claimants, all of them Connections, that have something to do in this pass or the next.
  Queue<Claimant> ready;
  size_t bulk_bytes = 0;  // In the large sends of this pass.
  size_t handshakes = 0;  // Unfinished.
  bool tight = false;     // The Budget is half full, or was a moment ago.
  bool draining = false;
  bool wants_sweep = false;  // Some connection waits for what no completion will tell it.
};

}  // namespace ringcache::server
