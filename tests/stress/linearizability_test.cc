#include "tests/stress/linearizability.h"

#include <gtest/gtest.h>

#include <vector>

#include "tests/stress/values.h"

namespace ringcache::stress {
namespace {

using enum Verb;
using enum Outcome;

// Gives each operation a client of its own, and to those without times, times one after another.
bool Sound(std::vector<Operation> history, Eviction eviction = Eviction::kOff) {
  for (uint32_t i = 0; i < history.size(); ++i) {
    Operation& op = history[i];
    if (op.client == 0) op.client = 100 + i;
    if (op.answered == 0) {
      op.sent = 10 * (i + 1);
      op.answered = op.sent + 5;
    }
  }
  return FindViolation(history, eviction).empty();
}

Operation Gets(uint64_t value, uint64_t cas) { return {.verb = kGet, .value = value, .cas = cas}; }
Operation Cas(Outcome outcome, uint64_t cas) { return {kCas, outcome, 9, 0, 0, 0, cas}; }
Operation Incr(uint64_t delta, uint64_t to) { return {.verb = kIncr, .value = to, .delta = delta}; }

TEST(Linearizability, RejectsAValueThatWasOverwrittenDeletedFlushedOrNeverStored) {
  EXPECT_TRUE(Sound({{kSet, kDone, 1}, {kGet, kDone, 1}}));
  for (const Eviction eviction : {Eviction::kOff, Eviction::kOn}) {
    for (const Verb verb : {kSet, kDelete, kFlush}) {
      EXPECT_FALSE(Sound({{kSet, kDone, 1}, {verb, kDone, 2}, {kGet, kDone, 1}}, eviction));
    }
    EXPECT_FALSE(Sound({{kSet, kDone, 1}, {kGet, kDone, 2}}, eviction));
  }
}

TEST(Linearizability, AllowsAMissOnlyWithEviction) {
  const std::vector<Operation> history{{kSet, kDone, 1}, {kGet, kAbsent}};
  EXPECT_TRUE(Sound(history, Eviction::kOn));
  EXPECT_FALSE(Sound(history, Eviction::kOff));
}

TEST(Linearizability, RejectsAnEvictedValueThatComesBack) {
  EXPECT_FALSE(Sound({{kSet, kDone, 1}, {kGet, kAbsent}, {kGet, kDone, 1}}, Eviction::kOn));
}

TEST(Linearizability, AllowsEitherValueDuringASetButNoGoingBack) {
  const Operation first{kSet, kDone, 1};
  const Operation slow{kSet, kDone, 2, 16, 100};
  EXPECT_TRUE(Sound({first, slow, {kGet, kDone, 1}, {kGet, kDone, 2}}));
  EXPECT_FALSE(Sound({first, slow, {kGet, kDone, 2}, {kGet, kDone, 1}}));
}

TEST(Linearizability, HoldsAPipelineToItsOrder) {
  const Operation read{kGet, kDone, 1};
  EXPECT_TRUE(Sound({{kSet, kDone, 1, 1, 3, 7}, {kSet, kDone, 2, 2, 4, 8}, read}));
  EXPECT_FALSE(Sound({{kSet, kDone, 1, 1, 3, 7}, {kSet, kDone, 2, 2, 4, 7}, read}));
}

TEST(Linearizability, RejectsALostIncrement) {
  const auto overlapping = [](uint64_t first, uint64_t second) {
    return Sound({{kSet, kDone, 5},
                  {kIncr, kDone, first, 20, 30, 0, 0, 1},
                  {kIncr, kDone, second, 21, 31, 0, 0, 1}});
  };
  EXPECT_TRUE(overlapping(7, 6));
  EXPECT_FALSE(overlapping(6, 6));
  EXPECT_FALSE(Sound({Incr(1, 1)}));
}

TEST(Linearizability, AllowsConcurrentAppendsInEitherOrderButNotALostOne) {
  const auto reading = [](uint64_t value) {
    return Sound({{kSet, kDone, 1},
                  {kAppend, kDone, 2, 20, 30},
                  {kAppend, kDone, 3, 21, 31},
                  {kGet, kDone, value}});
  };
  EXPECT_TRUE(reading(Appended(Appended(1, 2), 3)));
  EXPECT_TRUE(reading(Appended(Appended(1, 3), 2)));
  EXPECT_FALSE(reading(Appended(1, 3)));
}

TEST(Linearizability, LetsACasWinExactlyWhenNothingCameBetween) {
  const Operation set{kSet, kDone, 1};
  EXPECT_TRUE(Sound({set, Gets(1, 50), Cas(kDone, 50), Cas(kConflict, 50)}));
  EXPECT_FALSE(Sound({set, Gets(1, 50), Cas(kDone, 50), Cas(kDone, 50)}));
  EXPECT_FALSE(Sound({set, Gets(1, 50), Cas(kConflict, 50)}));
  EXPECT_FALSE(Sound({set, Gets(1, 50), Incr(0, 1), Cas(kDone, 50)}));
}

TEST(Linearizability, RejectsACasIdThatIsReusedOrChangesByItself) {
  EXPECT_FALSE(Sound({{kSet, kDone, 1}, Gets(1, 50), {kSet, kDone, 2}, Gets(2, 50)}));
  EXPECT_FALSE(Sound({{kSet, kDone, 1}, Gets(1, 50), Gets(1, 51)}));
}

TEST(Linearizability, LetsOnlyOneAddWin) {
  EXPECT_TRUE(Sound({{kAdd, kDone, 1}, {kAdd, kConflict, 2}}));
  EXPECT_FALSE(Sound({{kAdd, kDone, 1}, {kAdd, kDone, 2}}));
  EXPECT_FALSE(Sound({{kAdd, kConflict, 1}}));
}

TEST(Linearizability, ARefusedSetMustRemoveTheOldValueAndNeedsEvictionOff) {
  EXPECT_TRUE(Sound({{kSet, kDone, 1}, {kSet, kNoMemory, 2}, {kGet, kAbsent}}));
  EXPECT_FALSE(Sound({{kSet, kDone, 1}, {kSet, kNoMemory, 2}, {kGet, kDone, 1}}));
  EXPECT_FALSE(Sound({{kSet, kNoMemory, 2}}, Eviction::kOn));
}

TEST(Values, AnyDamageShows) {
  const Values values;
  const std::string value = values.Part(8) + values.Part(16);
  EXPECT_EQ(values.Digest(value, Values::Flags(8)), Appended(8, 16));
  EXPECT_FALSE(values.Digest(value, Values::Flags(8) + 1));
  EXPECT_FALSE(values.Digest(value.substr(0, value.size() - 1), Values::Flags(8)));
  for (size_t at = 0; at < value.size(); ++at) {
    std::string torn = value;
    torn[at] ^= 1;
    EXPECT_FALSE(values.Digest(torn, Values::Flags(8))) << at;
  }
}

}  // namespace
}  // namespace ringcache::stress
