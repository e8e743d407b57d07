// One of the clients that fight over a few keys. It sends random commands in short pipelines, and
// records each with its reply and the times of both. For one thread at a time.
#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <string>
#include <vector>

#include "perf/wire/socket.h"
#include "tests/stress/linearizability.h"
#include "tests/stress/values.h"

namespace ringcache::stress {

inline constexpr size_t kKeys = 8;
inline constexpr size_t kLongestPipeline = 3;

using Histories = std::array<std::vector<Operation>, kKeys>;

class Contender {
 public:
  // `values` and `clock` are shared by all contenders, and must outlive them.
  Contender(const perf::Endpoint& endpoint, uint32_t number, uint64_t seed, const Values& values,
            std::atomic<uint64_t>& clock)
      : socket_(endpoint), number_(number), random_(seed), values_(values), clock_(clock) {}

  static std::string NameOf(size_t key) { return "contended:" + std::to_string(key); }

  // Throws at a damaged value, or a reply that the command can never have.
  void RunPipeline(bool may_flush);

  // Moves its records to `histories`, and forgets the CAS ids that it has seen.
  void Report(Histories& histories);

 private:
  static bool IsCounter(size_t key) { return key % 4 == 1; }

  Verb ChooseVerb(size_t key, bool may_flush);
  std::string Compose(size_t key, Operation& op);
  std::string ComposeStore(std::string_view verb, size_t key, Operation& op);
  void ReadReply(size_t key, Operation& op);
  void ReadValue(size_t key, std::string_view line, Operation& op);

  perf::Socket socket_;
  const uint32_t number_;
  perf::Random random_;
  const Values& values_;
  std::atomic<uint64_t>& clock_;
  std::array<uint64_t, kKeys> last_cas_{};
  Histories histories_;
};

}  // namespace ringcache::stress
