// What the shards use and do not own. All of it must outlive the Fleet.
#pragma once

namespace ringcache {
namespace engine {
class Cache;
class Clock;
}  // namespace engine
namespace protocol {
class Service;
}  // namespace protocol

namespace server {

class Log;
namespace tls {
class Context;
}  // namespace tls

struct Services {
  engine::Cache& cache;
  const engine::Clock& clock;
  protocol::Service& service;
  Log& log;
  tls::Context* tls = nullptr;  // Needed if any endpoint has TLS.
};

}  // namespace server
}  // namespace ringcache
