#include "net/server/shard/fleet.h"

#include <algorithm>
#include <numeric>
#include <thread>
#include <utility>

#include "engine/cache.h"
#include "net/server/shard/commons.h"
#include "net/server/shard/listener.h"
#include "net/server/shard/shard.h"

namespace ringcache::server {
namespace {

// For the owner's rare waits on the shards, which then need not signal anything. The limit is on
// the real clock, as is that of whoever is waiting for us.
template <typename Condition>
void WaitUntil(std::chrono::milliseconds limit, const Condition& condition) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  std::chrono::microseconds pause(100);
  while (!condition() && std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(pause);
    pause = std::min(2 * pause, std::chrono::microseconds(10'000));
  }
}

void PostToAll(const Commons& commons, Shard::Order order) {
  for (const auto& shard : commons.shards) shard->Post(order);
}

std::string_view StateName(Connection::Activity activity) {
  switch (activity) {
    case Connection::Activity::kIdle:
      return "conn_waiting";
    case Connection::Activity::kRunning:
      return "conn_parse_cmd";
    case Connection::Activity::kUploading:
      return "conn_nread";
    case Connection::Activity::kSending:
      return "conn_mwrite";
    case Connection::Activity::kWatching:
      return "conn_watch";
    case Connection::Activity::kClosing:
      break;
  }
  return "conn_closing";
}

}  // namespace

Fleet::Fleet(const FleetConfig& config, std::vector<Endpoint> endpoints, const Services& services)
    : commons_(new Commons{
          .config = config,
          .services = services,
          .endpoints = std::move(endpoints),
          .budget = {config.buffer_budget, services.cache.config().max_item_size, config.shards}}),
      listener_(std::make_unique<Listener>(*commons_)) {
  for (size_t index = 0; index < config.shards; ++index) {
    commons_->shards.push_back(std::make_unique<Shard>(*commons_, index));
  }
}

Fleet::~Fleet() { Drain({}); }

void Fleet::Start() { Start(commons_->config.backend); }

void Fleet::Start(io::Backend backend) {
  commons_->config.backend = backend;
  const auto gate = std::make_shared<StartGate>(commons_->shards.size() + 1);
  try {
    listener_->Start(gate);
    for (const auto& shard : commons_->shards) shard->Start(gate);
  } catch (...) {
    gate->Fail(std::current_exception());
  }
  if (const std::exception_ptr error = gate->Await()) {
    listener_->Stop();
    for (const auto& shard : commons_->shards) shard->Join();
    std::rethrow_exception(error);
  }
}

void Fleet::StopAccepting() {
  commons_->accepting = false;
  PostToAll(*commons_, Shard::kStopAccepting);
  listener_->Stop();
}

size_t Fleet::Drain(std::chrono::milliseconds limit) {
  StopAccepting();
  PostToAll(*commons_, Shard::kDrain);
  WaitUntil(limit, [&] { return std::ranges::none_of(commons_->shards, &Shard::running); });
  PostToAll(*commons_, Shard::kCut);
  size_t cut = 0;
  for (const auto& shard : commons_->shards) {
    shard->Join();
    cut += shard->cut_connections();
  }
  return cut;
}

const std::vector<Endpoint>& Fleet::endpoints() const { return commons_->endpoints; }

FleetStats Fleet::ReadStats() const {
  FleetStats stats{.connections = commons_->connections,
                   .accepting = commons_->accepting && commons_->paused_acceptors == 0,
                   .buffer_bytes = commons_->budget.used(),
                   .buffer_budget = commons_->budget.limit()};
  listener_->counters().AddTo(stats.events);
  for (const auto& shard : commons_->shards) {
    const EventCounts& events = stats.shards.emplace_back(shard->ReadStats()).events;
    for (size_t i = 0; i < kEvents.size(); ++i) stats.events.values[i] += events.values[i];
  }
  return stats;
}

std::vector<ConnectionInfo> Fleet::ListConnections() const {
  std::vector<ConnectionInfo> list;
  for (const Endpoint& endpoint : commons_->endpoints) {
    const bool udp = endpoint.spec.transport == Transport::kUdp;
    for (const io::Fd& socket : endpoint.sockets) {
      list.push_back({.fd = socket.get(),
                      .address = endpoint.name,
                      .state = udp ? "conn_read" : "conn_listening"});
    }
  }

  std::vector<Connection::Description> clients;
  for (const auto& shard : commons_->shards) shard->Describe(clients);
  std::ranges::sort(clients, {}, &Connection::Description::fd);
  const int64_t now = commons_->services.clock.Now().millis;
  for (const Connection::Description& client : clients) {
    const std::string& local = client.endpoint->name;
    list.push_back({.fd = client.fd,
                    .address = client.peer.is_ip() ? NameOf(Transport::kTcp, client.peer) : local,
                    .listen_address = local,
                    .state = StateName(client.activity),
                    .idle_seconds = std::max<int64_t>(now / 1000 - client.active_at / 1000, 0)});
  }
  return list;
}

std::vector<size_t> Fleet::FindStuckShards(std::chrono::milliseconds patience) const {
  const auto passes = [&](size_t index) {
    return commons_->shards[index]->ReadStats().events[Event::kPass];
  };
  std::vector<size_t> silent(commons_->shards.size());
  std::iota(silent.begin(), silent.end(), 0);
  std::vector<uint64_t> before(silent.size());
  std::ranges::transform(silent, before.begin(), passes);

  PostToAll(*commons_, Shard::kWake);
  WaitUntil(patience, [&] {
    std::erase_if(silent, [&](size_t index) {
      return passes(index) != before[index] || !commons_->shards[index]->running();
    });
    return silent.empty();
  });
  return silent;
}

void Fleet::Wake() const { PostToAll(*commons_, Shard::kCheckTimeLimits); }

}  // namespace ringcache::server
