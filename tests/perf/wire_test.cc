#include <gtest/gtest.h>

#include <array>
#include <cmath>
#include <stdexcept>

#include "perf/load/workload.h"
#include "perf/wire/conversation.h"

namespace ringcache::perf {
namespace {

using std::string_literals::operator""s;

// The replies to a set of key 1, a get of key 1 and a multi-get of keys 2 and 1; 2 is absent.
std::string Replies(Protocol protocol, const std::string& value) {
  const std::string name(KeyName(1).view());
  const std::string hit = "VALUE " + name + " 0 5\r\n" + value + "\r\nEND\r\n";
  const auto header = [](char opcode, char key, char extras, char body, char opaque) {
    return "\x81"s + opcode + '\0' + key + extras + "\0\0\0\0\0\0"s + body + opaque +
           std::string(11 + extras, '\0');
  };
  switch (protocol) {
    case Protocol::kText:
      return "STORED\r\n" + hit + hit;
    case Protocol::kMeta:
      return "HD\r\nVA 5\r\n" + value + "\r\nVA 5 k" + name + "\r\n" + value + "\r\nMN\r\n";
    case Protocol::kBinary:
      return header(0x01, 0, 0, 0, 1) + header(0x00, 0, 4, 9, 1) + value +
             header(0x0d, 16, 4, 25, 1) + name + value + header(0x0a, 0, 0, 0, 0);
  }
  return "";
}

class ConversationTest : public testing::TestWithParam<Protocol> {
 protected:
  Conversation Begin() {
    Conversation conversation(GetParam(), dataset_, tally_, &missed_);
    conversation.Set(1, 0);
    conversation.Get(std::array<uint64_t, 1>{1});
    conversation.Get(std::array<uint64_t, 2>{2, 1});
    return conversation;
  }

  const Dataset dataset_{"5"};
  const std::string value_{dataset_.Value(1)};
  Tally tally_;
  std::vector<uint64_t> missed_;
};

TEST_P(ConversationTest, CountsTheSameHoweverTheRepliesAreSplit) {
  const std::string replies = Replies(GetParam(), value_);
  for (size_t piece = 1; piece <= replies.size(); ++piece) {
    tally_ = {};
    missed_.clear();
    Conversation conversation = Begin();
    size_t finished = 0;
    for (size_t at = 0; at < replies.size(); at += piece) {
      EXPECT_FALSE(conversation.idle());
      finished += conversation.Receive(replies.substr(at, piece));
    }
    EXPECT_TRUE(conversation.idle());
    EXPECT_EQ(finished, 3U);
    EXPECT_EQ(tally_.stored, 1U);
    EXPECT_EQ(tally_.hits, 2U);
    EXPECT_EQ(missed_, std::vector<uint64_t>{2});
  }
}

TEST_P(ConversationTest, RejectsAWrongByteInAValue) {
  for (size_t at = 0; at < value_.size(); ++at) {
    std::string wrong = value_;
    wrong[at] ^= 1;
    EXPECT_THROW(Begin().Receive(Replies(GetParam(), wrong)), std::runtime_error);
  }
}

TEST_P(ConversationTest, RejectsAWrongKeyAndAReplyTooMany) {
  std::string replies = Replies(GetParam(), value_);
  EXPECT_THROW(Begin().Receive(replies + replies), std::runtime_error);
  replies.replace(replies.rfind(KeyName(1).view()), sizeof(KeyName), KeyName(3).view());
  EXPECT_THROW(Begin().Receive(replies), std::runtime_error);
}

INSTANTIATE_TEST_SUITE_P(All, ConversationTest,
                         testing::Values(Protocol::kText, Protocol::kMeta, Protocol::kBinary));

TEST(Dataset, LogNormalSizesHaveTheStatedMedianAndSigma) {
  const Dataset dataset("~1000");
  int under_median = 0;
  int under_one_sigma = 0;
  for (uint64_t key = 0; key < 100'000; ++key) {
    under_median += dataset.Value(key).size() < 1000;
    under_one_sigma += dataset.Value(key).size() < 1000 * std::exp(0.8);
  }
  EXPECT_NEAR(under_median, 50'000, 700);
  EXPECT_NEAR(under_one_sigma, 84'134, 700);
}

TEST(Dataset, RefusesMalformedSizes) {
  for (const char* sizes : {"", "x", "9-1", "1-", "~", "-1", "2000000000"}) {
    EXPECT_THROW(Dataset{sizes}, std::invalid_argument) << sizes;
  }
}

TEST(Zipf, DrawsEachRankAsOftenAsItsWeightSays) {
  constexpr int kDraws = 100'000;
  for (const double exponent : {0.7, 1.0, 2.0}) {
    std::array<int, 5> counts{};
    const Zipf zipf(counts.size(), exponent);
    Random random(1);
    for (int i = 0; i < kDraws; ++i) ++counts.at(zipf.Draw(random));
    double total = 0;
    for (size_t rank = 1; rank <= counts.size(); ++rank) total += std::pow(rank, -exponent);
    for (size_t rank = 1; rank <= counts.size(); ++rank) {
      EXPECT_NEAR(counts[rank - 1], kDraws * std::pow(rank, -exponent) / total, 500);
    }
  }
}

}  // namespace
}  // namespace ringcache::perf
