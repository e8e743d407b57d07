// The text protocol, with whatever the first byte makes of the dialect.

#include "tests/fuzz/conversation.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace ringcache::protocol;
  CheckConversation(AsText(data, size), {});
  return 0;
}
