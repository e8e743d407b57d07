// The text protocol, with whatever the first byte makes of the dialect.

#include "tests/fuzz/conversation.h"

namespace ringcache::protocol {

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  CheckConversation(AsText(data, size), {});
  return 0;
}

}  // namespace ringcache::protocol
