#include "net/protocol/watch_hub.h"

#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <utility>

#include "net/protocol/escape.h"

namespace ringcache::protocol {
namespace {

constexpr size_t kLongestWatchLine = 2048;

}  // namespace

WatchHub::WatchHub(engine::Cache& cache, Interests& interests, Counters& counters,
                   size_t buffer_size)
    : cache_(cache),
      interests_(interests),
      counters_(counters),
      buffer_size_(std::max(buffer_size, kLongestWatchLine)) {}

WatchHub::~WatchHub() { cache_.SetEvictionObserver(nullptr); }

WatchHub::Watcher* WatchHub::Subscribe(InterestSet topics) {
  const std::lock_guard lock(mutex_);
  if (watchers_.size() == kMaxWatchers) return nullptr;
  Watcher& watcher = watchers_.emplace_back();
  watcher.topics = topics;
  AnnounceTopics();
  return &watcher;
}

void WatchHub::Unsubscribe(Watcher* watcher) {
  const std::lock_guard lock(mutex_);
  watchers_.remove_if([&](const Watcher& other) { return &other == watcher; });
  AnnounceTopics();
}

size_t WatchHub::watchers() const {
  const std::lock_guard lock(mutex_);
  return watchers_.size();
}

void WatchHub::Publish(InterestSet topic, std::string_view fields) {
  timespec now{};
  clock_gettime(CLOCK_REALTIME, &now);
  const std::lock_guard lock(mutex_);
  const std::string line =
      fmt::format("ts={}.{:06} gid={} {}\n", now.tv_sec, now.tv_nsec / 1000, ++sequence_, fields);
  counters_.Add(Counter::kWatchWritten);
  for (Watcher& watcher : watchers_) {
    if ((watcher.topics & topic) == 0) continue;
    // After one loss all is lost until the next Drain, so that the notice stands where the gap is.
    if (watcher.skipped > 0 || watcher.lines.size() + line.size() > buffer_size_) {
      ++watcher.skipped;
      counters_.Add(Counter::kWatchSkipped);
    } else {
      watcher.lines += line;
      counters_.Add(Counter::kWatchSent);
    }
  }
}

void WatchHub::Drain(Watcher& watcher, Output& output) {
  const std::lock_guard lock(mutex_);
  output.Append(watcher.lines);
  watcher.lines.clear();
  if (watcher.skipped > 0) {
    output.Append(fmt::format("skipped={}\n", std::exchange(watcher.skipped, 0)));
  }
}

void WatchHub::OnEviction(std::string_view key, const engine::ItemInfo& info,
                          const engine::Moment& now) {
  Publish(kEvictions,
          fmt::format("type=eviction key={} fetch={} ttl={} la={} clsid={} size={}",
                      UriEncoded(key), info.fetched ? "yes" : "no", now.TtlOf(info.expiry),
                      info.idle_seconds, slab::Number(info.class_id), info.size));
}

void WatchHub::AnnounceTopics() {
  InterestSet topics = 0;
  for (const Watcher& watcher : watchers_) topics |= watcher.topics;
  interests_.Set(topics, true);
  interests_.Set(kAllTopics & ~topics, false);
  cache_.SetEvictionObserver((topics & kEvictions) != 0 ? this : nullptr);
}

}  // namespace ringcache::protocol
