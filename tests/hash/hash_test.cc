#include <gtest/gtest.h>

#include <algorithm>
#include <array>
#include <list>
#include <string>
#include <thread>
#include <vector>

#include "hash/hasher.h"
#include "hash/index.h"
#include "hash/lock.h"

namespace ringcache::hash {
namespace {

using Table = Index::Table;

TEST(Hasher, EachHasItsOwnSeedUnlessGivenOne) {
  const Hasher hasher;
  EXPECT_EQ(hasher("key"), hasher(std::string("key")));
  EXPECT_NE(hasher("key"), hasher("kez"));
  EXPECT_NE(hasher("key"), Hasher()("key"));
  EXPECT_EQ(Hasher(1)("key"), Hasher(1)("key"));
}

TEST(Lock, ExcludesThreadsThatOutnumberTheCores) {
  Lock lock;
  int count = 0;
  std::array<std::thread, 8> threads;
  for (std::thread& thread : threads) {
    thread = std::thread([&] {
      for (int i = 0; i < 2000; ++i) {
        const Guard guard(lock);
        const int seen = count;
        if (i % 500 == 0) std::this_thread::yield();
        count = seen + 1;
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  EXPECT_EQ(count, 16000);
}

// The values are their own keys.
class IndexTest : public testing::Test {
 protected:
  using Page = std::array<Bucket, 8>;

  static uint64_t HashOf(uint64_t key) {
    key = (key + 1) * 0x9E3779B97F4A7C15;
    key = (key ^ (key >> 31)) * 0xBF58476D1CE4E5B9;
    return key ^ (key >> 29);
  }

  void* NewPage() { return &pages.emplace_back(); }
  Stripe& StripeOf(uint32_t key) const { return index.StripeOf(HashOf(key)); }
  Slot Find(uint32_t key) const {
    return index.Find(StripeOf(key), HashOf(key), [=](uint32_t value) { return value == key; });
  }
  void Insert(uint32_t key, uint32_t now = 0) {
    if (!index.HasRoom(StripeOf(key))) index.AddPage(Table::kOverflow, NewPage());
    index.Insert(StripeOf(key), HashOf(key), key, now);
  }
  void InsertGrowing(uint32_t begin, uint32_t end) {
    for (uint32_t key = begin; key < end; ++key) {
      if (key % 64 == 63) index.AddPage(Table::kPrimary, NewPage());
      Insert(key);
    }
  }
  void Erase(uint32_t key, std::optional<Ghost> ghost = {}) {
    index.Erase(StripeOf(key), HashOf(key), Find(key), ghost);
  }
  std::optional<Ghost> TakeGhost(uint32_t key) {
    return index.TakeGhost(StripeOf(key), HashOf(key));
  }
  void ShrinkTo(size_t primary_pages) {
    index.AimAt(primary_pages);
    for (size_t i = 0; i < index.stripe_count(); ++i) {
      while (!index.Shrink(index.StripeOf(i))) index.AddPage(Table::kOverflow, NewPage());
    }
    // Freeing them lets AddressSanitizer notice a bucket that is still in use.
    for (void* page : index.Trim()) pages.remove_if([&](const Page& p) { return &p == page; });
  }

  std::list<Page> pages;
  Index index{4, sizeof(Page), 1000, NewPage(), [](std::span<uint64_t> keys) {
                for (uint64_t& key : keys) key = HashOf(key);
              }};
};

TEST_F(IndexTest, FindsWhatWasInsertedAndNotErasedThroughLongChains) {
  for (uint32_t key = 0; key < 1000; ++key) Insert(key);
  for (uint32_t key = 0; key < 1000; key += 3) Erase(key);
  for (uint32_t key = 0; key < 1100; ++key) {
    EXPECT_EQ(static_cast<bool>(Find(key)), key < 1000 && key % 3 != 0) << key;
  }
}

TEST_F(IndexTest, ChurnReusesOverflowBuckets) {
  for (uint32_t key = 0; key < 400; ++key) Insert(key);
  const size_t before = index.pages(Table::kOverflow);
  for (uint32_t key = 0; key < 20000; ++key) {
    Erase(key);
    Insert(key + 400);
  }
  EXPECT_LE(index.pages(Table::kOverflow), before + 3);
}

TEST_F(IndexTest, GrowsByAtMostOneBucketForEachInsert) {
  for (int i = 0; i < 10; ++i) index.AddPage(Table::kPrimary, NewPage());
  Insert(0);
  EXPECT_EQ(StripeOf(0).rows, 2);
  InsertGrowing(1, 5000);
  for (uint32_t key = 0; key < 5000; ++key) ASSERT_TRUE(Find(key)) << key;
  EXPECT_LT(index.pages(Table::kOverflow), index.pages(Table::kPrimary) / 2);
}

TEST_F(IndexTest, ShrinkingKeepsEveryEntryAndGivesPagesBack) {
  InsertGrowing(0, 5000);
  for (uint32_t key = 200; key < 5000; ++key) Erase(key);
  ShrinkTo(3);
  EXPECT_EQ(index.pages(Table::kPrimary), 3);
  EXPECT_LE(index.pages(Table::kOverflow), 3);
  for (uint32_t key = 0; key < 400; ++key) EXPECT_EQ(static_cast<bool>(Find(key)), key < 200);
}

TEST_F(IndexTest, AMovedPageKeepsItsEntries) {
  InsertGrowing(0, 500);
  index.MovePage(&pages.front(), NewPage());
  pages.pop_front();
  for (uint32_t key = 0; key < 500; ++key) ASSERT_TRUE(Find(key)) << key;
}

TEST_F(IndexTest, AWalkSeesEveryLastingEntryWhileTheIndexGrowsAndShrinks) {
  InsertGrowing(0, 1000);
  std::vector<uint32_t> seen;
  uint32_t end = 1000;
  for (uint64_t position = 0, step = 0; position != index.EndPosition(); ++step) {
    position = index.Collect(index.StripeAt(position), position, seen);
    InsertGrowing(end, end + 20);
    end += 20;
    if (step % 25 == 24) ShrinkTo(7);
  }
  std::ranges::sort(seen);
  for (uint32_t key = 0; key < 1000; ++key)
    EXPECT_TRUE(std::ranges::binary_search(seen, key)) << key;
}

TEST_F(IndexTest, AGhostIsFoundOnceAndOnlyByItsKey) {
  Insert(1);
  Erase(1, Ghost{.time = 77, .mark = true});
  EXPECT_FALSE(Find(1));
  for (uint32_t other = 2; other < 100; ++other) EXPECT_FALSE(TakeGhost(other));
  const Ghost ghost = TakeGhost(1).value();
  EXPECT_EQ(ghost.AgeAt(80), 3);
  EXPECT_TRUE(ghost.mark);
  EXPECT_FALSE(TakeGhost(1));
}

TEST_F(IndexTest, TheOldestGhostGivesWayFirstAcrossAWrapOfTheClock) {
  std::vector<uint32_t> keys;  // All in one bucket.
  for (uint32_t key = 0; keys.size() <= Bucket::kSlots; ++key) {
    if ((HashOf(key) & 7) == 0) keys.push_back(key);
  }
  for (int i = 0; i < Bucket::kSlots; ++i) Insert(keys[i]);
  Erase(keys[0], Ghost{.time = Ghost::kTimeMask + 2});
  Erase(keys[1], Ghost{.time = Ghost::kTimeMask - 2});
  Insert(keys.back(), Ghost::kTimeMask + 5);
  EXPECT_TRUE(TakeGhost(keys[0]));
  EXPECT_FALSE(TakeGhost(keys[1]));
}

}  // namespace
}  // namespace ringcache::hash
