#include "net/server/shard/listener.h"

#include <pthread.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "net/server/shard/shard.h"

namespace ringcache::server {

void Listener::Start(const std::shared_ptr<StartGate>& gate) {
  stop_ = io::Doorbell();  // The last one may have rung unheard.
  thread_ = std::thread([this, gate] { Run(*gate); });
}

void Listener::Stop() {
  if (!thread_.joinable()) return;
  stop_.Ring();
  thread_.join();
}

void Listener::Run(StartGate& gate) {
  pthread_setname_np(pthread_self(), "rc-listener");
  std::unique_ptr<io::Loop> loop;
  std::optional<Acceptor> acceptor;
  try {
    loop = io::Loop::Create(commons_.config.backend, {.queue_entries = 64, .buffer_count = 16});
    acceptor.emplace(commons_, *loop, counters_,
                     [this](Arrival arrival) { Assign(std::move(arrival)); });
  } catch (...) {
    gate.Fail(std::current_exception());
    return;
  }
  if (!gate.Pass()) return;

  for (const Endpoint& endpoint : commons_.endpoints) {
    if (endpoint.spec.transport != Transport::kUdp && !endpoint.per_shard) {
      acceptor->Add(endpoint, endpoint.sockets.front().get());
    }
  }
  io::Wakeup stop(*loop, stop_.fd());
  for (acceptor->Advance(); !acceptor->stopped(); acceptor->Advance()) {
    for (const io::Completion& completion : loop->Wait(true)) {
      completion.channel->OnCompletion(completion);
    }
    if (stop.Take()) acceptor->Stop();
  }
}

void Listener::Assign(Arrival arrival) {
  Shard& shard = **std::ranges::min_element(commons_.shards, {}, &Shard::load);
  shard.Hand(std::move(arrival));
}

}  // namespace ringcache::server
