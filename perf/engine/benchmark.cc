// The engine alone, without sockets or protocols, at one and two threads.
//
// Requests come in prefetched runs of 16, as a pipeline's do. Compare items_per_second.
#include <benchmark/benchmark.h>

#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <random>
#include <string>
#include <string_view>
#include <vector>

#include "engine/cache.h"
#include "engine/worker.h"

namespace ringcache::engine {
namespace {

constexpr uint32_t kKeys = 1'000'000;
constexpr size_t kRun = 16;
constexpr size_t kValueSize = 100;

enum class Keys : uint8_t { kUniform, kZipf, kOneHot, kAlwaysNew };
enum class Request : uint8_t { kGet, kSet };

using KeyText = std::array<char, 16>;

KeyText TextOf(uint64_t number) {
  KeyText text = {'b', 'e', 'n', 'c', 'h', 'm', 'k', ':'};
  std::memcpy(&text[8], &number, sizeof number);
  return text;
}

struct LoadedCache {
  LoadedCache(uint64_t megabytes, uint32_t keys)
      : cache({.memory_limit = megabytes << 20, .workers = 2}, clock) {
    (void)cache.Preallocate();  // Failing that, the first touches are timed too.
    Worker worker(cache);
    for (uint32_t number = 0; number < keys; ++number) {
      const KeyText text = TextOf(number);
      worker.Store(worker.MakeKey({text.data(), text.size()}), {.value = value});
    }
  }

  const std::string value = std::string(kValueSize, 'v');
  const SystemClock clock;
  Cache cache;
};

// Drawn beforehand, so that drawing is not timed.
std::vector<uint32_t> Draw(Keys keys, int seed) {
  std::vector<uint32_t> numbers(size_t{1} << 21);
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> unit;
  for (uint32_t& number : numbers) {
    const double u = keys == Keys::kOneHot ? 0 : unit(random);
    // A rank that is uniform in its logarithm has Zipf's law with an exponent of 1.
    number = static_cast<uint32_t>(keys == Keys::kZipf ? std::pow(kKeys, u) - 1 : u * kKeys);
  }
  return numbers;
}

using CacheByThread = std::array<LoadedCache*, 2>;

void Measure(benchmark::State& state, CacheByThread caches, Request request, Keys keys) {
  LoadedCache* loaded = caches.at(state.thread_index());
  const std::vector<uint32_t> numbers = Draw(keys, state.thread_index());
  Worker worker(loaded->cache);
  uint64_t fresh = uint64_t{std::random_device()()} << 32;
  size_t next = 0;
  std::array<KeyText, kRun> texts;
  std::array<Key, kRun> run;
  std::array<uint64_t, kRun> hashes;
  std::array<char, kValueSize> out;

  for ([[maybe_unused]] auto iteration : state) {
    for (size_t i = 0; i < kRun; ++i) {
      texts[i] = TextOf(keys == Keys::kAlwaysNew ? ++fresh : numbers[next++ % numbers.size()]);
    }
    for (size_t i = 0; i < kRun; ++i) {
      run[i] = worker.MakeKey({texts[i].data(), texts[i].size()});
      hashes[i] = run[i].hash;
    }
    worker.Prefetch(hashes, request == Request::kSet ? ~0U : 0);
    for (const Key& key : run) {
      if (request == Request::kSet) {
        if (worker.Store(key, {.value = loaded->value}).status == Status::kOk) continue;
      } else if (const Hit hit = worker.Get(key)) {
        hit.CopyValue(out.data());
        benchmark::DoNotOptimize(out);
        continue;
      }
      state.SkipWithError("a request failed");
    }
  }
  state.SetItemsProcessed(static_cast<int64_t>(state.iterations() * kRun));
}

}  // namespace
}  // namespace ringcache::engine

int main(int argc, char** argv) {
  using ringcache::engine::Keys;
  using ringcache::engine::LoadedCache;
  using ringcache::engine::Request;
  benchmark::Initialize(&argc, argv);
  LoadedCache roomy(1024, ringcache::engine::kKeys);
  LoadedCache other(1024, ringcache::engine::kKeys);
  LoadedCache full(128, ringcache::engine::kKeys);

  const auto add = [](const char* name, ringcache::engine::CacheByThread caches, Request request,
                      Keys keys) {
    benchmark::RegisterBenchmark(name, ringcache::engine::Measure, caches, request, keys)
        ->ThreadRange(1, 2)
        ->UseRealTime();
  };
  add("get/uniform", {&roomy, &roomy}, Request::kGet, Keys::kUniform);
  add("get/zipf", {&roomy, &roomy}, Request::kGet, Keys::kZipf);
  add("get/one_key", {&roomy, &roomy}, Request::kGet, Keys::kOneHot);
  add("set/uniform", {&roomy, &roomy}, Request::kSet, Keys::kUniform);
  add("set/zipf", {&roomy, &roomy}, Request::kSet, Keys::kZipf);
  add("set/one_key", {&roomy, &roomy}, Request::kSet, Keys::kOneHot);
  add("set/evicting", {&full, &full}, Request::kSet, Keys::kAlwaysNew);
  // With a cache for each thread nothing is shared, so this is as well as the machine can scale.
  add("get/unshared", {&roomy, &other}, Request::kGet, Keys::kUniform);
  add("set/unshared", {&roomy, &other}, Request::kSet, Keys::kUniform);
  benchmark::RunSpecifiedBenchmarks();
}
