// The binary protocol.

#include "tests/fuzz/conversation.h"

namespace ringcache::protocol {

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  CheckConversation(AsText(data, size), {.dialect = Dialect::kBinary});
  return 0;
}

}  // namespace ringcache::protocol
