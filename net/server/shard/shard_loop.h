// What a shard's thread does. One pass is one wait on the Loop: take all completions, read the
// clock, give each ready connection a turn and queue its send. With nothing to do and no time limit
// to watch, it sleeps until woken. It lives on that thread's stack.
#pragma once

#include <cstddef>
#include <cstdint>
#include <list>
#include <optional>

#include "net/io/wakeup.h"
#include "net/server/shard/acceptor.h"
#include "net/server/shard/connection.h"
#include "net/server/shard/queue.h"
#include "net/server/shard/shard.h"
#include "net/server/shard/udp_port.h"
#include "net/server/shard/workbench.h"

namespace ringcache::server {

class ShardLoop {
 public:
  // Throws std::system_error. Touches no client.
  explicit ShardLoop(Shard& shard);

  // Returns when it has drained.
  void Run();

 private:
  bool HasWork() const;
  bool Drained() const;
  void Reap();
  void RunReady();
  void Advance(Claimant& claimant);
  void SetAlarm();
  void OnAlarm();
  void OnDoorbell();

  void Adopt(Arrival arrival);
  void Destroy(Connection& connection);
  void ScheduleAll();
  void Sweep();
  void FreeMemory(int64_t grace_millis);

  Shard& shard_;
  Workbench bench_;
  io::Wakeup doorbell_;
  io::Alarm alarm_;
  std::optional<Acceptor> acceptor_;  // Under reuseport.
  std::list<UdpPort> udp_ports_;
  Queue<Claimant> starved_;  // Of receive buffers.
  Queue<Claimant> watchers_;
  int64_t swept_at_ = 0;
  bool cutting_ = false;
};

}  // namespace ringcache::server
