// The binary protocol.

#include "tests/fuzz/conversation.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace ringcache::protocol;
  CheckConversation(AsText(data, size), {.dialect = Dialect::kBinary});
  return 0;
}
