#include "net/server/shard/shard_loop.h"

#include <algorithm>
#include <array>
#include <chrono>
#include <functional>
#include <utility>
#include <vector>

namespace ringcache::server {
namespace {

// The alarm's periods: while anybody watches or waits, and while there is a time limit to check.
constexpr std::chrono::milliseconds kTick{10};
constexpr std::chrono::milliseconds kSweepPeriod{1000};

// How long a holder may make no progress while others wait for memory. The first allows for a lost
// packet or two. The second applies when even the smallest requests wait.
constexpr int64_t kGraceMillis = 1000;
constexpr int64_t kUrgentGraceMillis = 250;

// Restarting all starved receives at once would only starve most of them again.
constexpr size_t kRestartsPerPass = io::LoopConfig{}.buffer_count / 2;

// About as many cache misses as a core can have under way.
constexpr size_t kPrefetchBatch = 16;

Connection& AsConnection(Claimant& claimant) { return static_cast<Connection&>(claimant); }

}  // namespace

ShardLoop::ShardLoop(Shard& shard)
    : shard_(shard),
      bench_(shard.commons_, shard.counters_),
      doorbell_(*bench_.loop, shard.doorbell_.fd()),
      alarm_(*bench_.loop) {
  for (const Endpoint& endpoint : bench_.commons.endpoints) {
    if (endpoint.spec.transport == Transport::kUdp) udp_ports_.emplace_back(bench_, endpoint);
    if (!endpoint.per_shard) continue;
    if (!acceptor_) {
      acceptor_.emplace(bench_.commons, *bench_.loop, bench_.counters, [this](Arrival arrival) {
        ++shard_.load_;
        Adopt(std::move(arrival));
      });
    }
    acceptor_->Add(endpoint, endpoint.sockets.at(shard.index_).get());
  }
}

void ShardLoop::Run() {
  if (acceptor_) acceptor_->Advance();
  while (!Drained()) {
    Reap();
    if (doorbell_.Take()) OnDoorbell();
    if (alarm_.Take()) OnAlarm();
    if (acceptor_) acceptor_->Advance();
    for (size_t i = 0; i < kRestartsPerPass && !starved_.empty(); ++i) {
      bench_.ready.PushBack(starved_.front());
    }
    RunReady();
    if (bench_.admission.has_waiters()) {
      while (Claimant* granted = bench_.admission.Grant(bench_.now())) Advance(*granted);
    }
    for (UdpPort& port : udp_ports_) port.Advance();
    SetAlarm();
    bench_.counters.Add(Event::kPass);
  }
}

bool ShardLoop::HasWork() const {
  return !bench_.ready.empty() || !starved_.empty() ||
         std::ranges::any_of(udp_ports_, &UdpPort::runnable);
}

bool ShardLoop::Drained() const {
  return bench_.draining && shard_.connections_.empty() && (!acceptor_ || acceptor_->stopped()) &&
         std::ranges::all_of(udp_ports_, &UdpPort::stopped);
}

void ShardLoop::Reap() {
  const std::span<const io::Completion> completions = bench_.loop->Wait(!HasWork());
  for (const io::Completion& completion : completions) __builtin_prefetch(completion.channel);
  bench_.worker.Tick();
  bench_.bulk_bytes = 0;

  if (!bench_.tight && !bench_.commons.budget.HasPlenty()) [[unlikely]] {
    bench_.tight = true;
    ScheduleAll();  // To give up their multishot receives.
  }
  for (const io::Completion& completion : completions) {
    completion.channel->OnCompletion(completion);
  }

  const io::Overflows overflows = bench_.loop->TakeOverflows();
  bench_.counters.Add(Event::kCompletion, completions.size());
  bench_.counters.Add(Event::kSubmissionQueueFull, overflows.submission);
  bench_.counters.Add(Event::kCompletionQueueFull, overflows.completion);
}

// Unpipelined requests would each take their cache misses alone. In batches, the misses overlap.
void ShardLoop::RunReady() {
  Queue<Claimant> due;
  due.TakeAll(bench_.ready);
  while (!due.empty()) {
    std::array<Claimant*, kPrefetchBatch> batch;
    size_t size = 0;
    for (; size < batch.size() && !due.empty(); ++size) {
      batch[size] = &due.front();
      batch[size]->Unlink();
    }

    std::array<uint64_t, kPrefetchBatch> hashes;
    size_t keys = 0;
    for (size_t i = 0; i < size && size > 1; ++i) {
      if (const auto key = AsConnection(*batch[i]).PeekKey()) hashes[keys++] = key->hash;
    }
    if (keys > 1) bench_.worker.Prefetch({hashes.data(), keys});
    for (size_t i = 0; i < size; ++i) Advance(*batch[i]);
  }
}

void ShardLoop::Advance(Claimant& claimant) {
  Connection& connection = AsConnection(claimant);
  switch (connection.Advance()) {
    case Connection::Need::kCompletion:
    case Connection::Need::kMemory:
      break;
    case Connection::Need::kTurn:
      bench_.ready.PushBack(connection);
      break;
    case Connection::Need::kReceiveBuffers:
      starved_.PushBack(connection);
      break;
    case Connection::Need::kTick:
      watchers_.PushBack(connection);
      break;
    case Connection::Need::kDestruction:
      Destroy(connection);
      break;
  }
}

void ShardLoop::SetAlarm() {
  if (bench_.admission.has_waiters() || !watchers_.empty() ||
      std::ranges::any_of(udp_ports_, &UdpPort::blocked)) {
    alarm_.Set(kTick);
  } else if (bench_.pool.held_bytes() > 0 || bench_.tight || bench_.handshakes > 0 ||
             bench_.wants_sweep ||
             (bench_.commons.config.idle_timeout.count() > 0 && !shard_.connections_.empty())) {
    alarm_.Set(kSweepPeriod);
  }
}

void ShardLoop::OnAlarm() {
  bench_.ready.TakeAll(watchers_);
  if (bench_.admission.has_waiters()) {
    const bool urgent = bench_.admission.has_waiters(Claim::kSmall);
    for (const auto& shard : bench_.commons.shards) {
      shard->Post(urgent ? Shard::kFreeMemoryUrgently : Shard::kFreeMemory);
    }
  }
  // The clock is coarse, and may show a little less than a whole period.
  if (bench_.now() - swept_at_ >= (kSweepPeriod - 2 * kTick).count()) Sweep();
}

void ShardLoop::OnDoorbell() {
  // Orders first: whatever was handed over before an order to drain is then seen below.
  const uint32_t orders = shard_.orders_.exchange(0);
  std::vector<Arrival> arrivals;
  {
    const std::lock_guard lock(shard_.mutex_);
    arrivals.swap(shard_.arrivals_);
  }
  for (Arrival& arrival : arrivals) Adopt(std::move(arrival));

  if ((orders & Shard::kCheckTimeLimits) != 0) Sweep();
  if ((orders & (Shard::kFreeMemory | Shard::kFreeMemoryUrgently)) != 0) {
    FreeMemory((orders & Shard::kFreeMemoryUrgently) != 0 ? kUrgentGraceMillis : kGraceMillis);
  }
  if ((orders & Shard::kStopAccepting) != 0 && acceptor_) acceptor_->Stop();
  if ((orders & Shard::kDrain) != 0) {
    bench_.draining = true;
    ScheduleAll();
  }
  if ((orders & Shard::kCut) != 0) {
    cutting_ = true;
    RunReady();  // So that the idle close in good order.
    for (Connection& connection : shard_.connections_) shard_.cut_ += connection.Cut() ? 1 : 0;
  }
}

void ShardLoop::Adopt(Arrival arrival) {
  std::list<Connection> node;
  Connection& connection = node.emplace_back(bench_, std::move(arrival.socket), *arrival.endpoint);
  connection.place = node.begin();
  connection.Schedule();
  if (cutting_) connection.Cut();
  const std::lock_guard lock(shard_.mutex_);
  shard_.connections_.splice(shard_.connections_.end(), node);
}

void ShardLoop::Destroy(Connection& connection) {
  --shard_.load_;
  std::list<Connection> node;  // Goes after the lock does.
  const std::lock_guard lock(shard_.mutex_);
  node.splice(node.end(), shard_.connections_, connection.place);
}

void ShardLoop::ScheduleAll() {
  for (Connection& connection : shard_.connections_) connection.Schedule();
}

void ShardLoop::Sweep() {
  swept_at_ = bench_.now();
  bench_.wants_sweep = false;
  for (Connection& connection : shard_.connections_) connection.Inspect();
  bench_.pool.ReleaseUnused();
  const Budget& budget = bench_.commons.budget;
  if (budget.HasPlenty(budget.limit() / 8)) bench_.tight = false;
}

// Frees a little, largest holders first. The order is repeated for as long as anybody waits.
void ShardLoop::FreeMemory(int64_t grace_millis) {
  const size_t goal = bench_.commons.budget.limit() / 32;
  bench_.pool.ReleaseSpares();

  std::vector<std::pair<size_t, Connection*>> stalled;
  for (Connection& connection : shard_.connections_) {
    const size_t bytes = connection.StalledBytes(grace_millis);
    if (bytes > 0) stalled.emplace_back(bytes, &connection);
  }
  std::ranges::sort(stalled, std::greater());
  size_t freed = 0;
  for (const auto& [bytes, connection] : stalled) {
    if (freed >= goal) break;
    connection->Shed();
    freed += bytes;
  }
}

}  // namespace ringcache::server
