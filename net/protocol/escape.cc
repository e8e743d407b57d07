#include "net/protocol/escape.h"

#include <algorithm>
#include <array>
#include <cstdint>

#include "net/protocol/put.h"

namespace ringcache::protocol {
namespace {

constexpr std::string_view kBase64Digits =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
constexpr uint8_t kNotBase64 = 0xFF;

constexpr auto kBase64Values = [] {
  std::array<uint8_t, 256> values{};
  values.fill(kNotBase64);
  for (size_t i = 0; i < kBase64Digits.size(); ++i) {
    values[static_cast<uint8_t>(kBase64Digits[i])] = static_cast<uint8_t>(i);
  }
  values['='] = 0;
  return values;
}();

bool IsUnreserved(uint8_t byte) {
  return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
         (byte >= '0' && byte <= '9') || byte == '-' || byte == '.' || byte == '_' || byte == '~';
}

bool IsPrintable(uint8_t byte) { return byte >= ' ' && byte <= '~' && byte != '%'; }

char* PutPercentEncoded(char* out, std::string_view text, bool (*keep)(uint8_t)) {
  constexpr std::string_view kHex = "0123456789ABCDEF";
  for (const char c : text) {
    const auto byte = static_cast<uint8_t>(c);
    if (keep(byte)) {
      *out++ = c;
    } else {
      *out++ = '%';
      *out++ = kHex[byte >> 4];
      *out++ = kHex[byte & 15];
    }
  }
  return out;
}

std::string PercentEncoded(std::string_view text, bool (*keep)(uint8_t)) {
  std::string encoded(3 * text.size(), '\0');
  encoded.resize(PutPercentEncoded(encoded.data(), text, keep) - encoded.data());
  return encoded;
}

}  // namespace

bool IsPlain(std::string_view key) {
  return std::ranges::none_of(key, [](uint8_t byte) { return byte <= ' ' || byte == 0x7F; });
}

char* PutUriEncoded(char* out, std::string_view key) {
  return PutPercentEncoded(out, key, IsUnreserved);
}

std::string UriEncoded(std::string_view key) { return PercentEncoded(key, IsUnreserved); }

std::string Printable(std::string_view text) {
  constexpr size_t kLongest = 400;
  return PercentEncoded(text.substr(0, kLongest), IsPrintable) +
         (text.size() > kLongest ? "..." : "");
}

char* PutBase64(char* out, std::string_view bytes) {
  for (size_t at = 0; at < bytes.size(); at += 3) {
    const std::string_view group = bytes.substr(at, 3);
    uint32_t bits = 0;
    for (size_t i = 0; i < group.size(); ++i) {
      bits |= uint32_t{static_cast<uint8_t>(group[i])} << (16 - 8 * i);
    }
    for (size_t i = 0; i < 4; ++i) {
      *out++ = i <= group.size() ? kBase64Digits[bits >> (18 - 6 * i) & 63] : '=';
    }
  }
  return out;
}

std::string_view DecodeBase64(std::string_view text, std::span<char> buffer) {
  size_t digits = 0;
  size_t padding = 0;
  size_t size = 0;
  uint32_t bits = 0;
  bool ended = false;  // The first padded group is the last that counts.
  for (const char c : text) {
    const uint8_t value = kBase64Values[static_cast<uint8_t>(c)];
    if (value == kNotBase64) continue;
    ++digits;
    if (ended) continue;
    if (c == '=') ++padding;
    bits = bits << 6 | value;
    if (digits % 4 != 0) continue;
    for (const int shift : {16, 8, 0}) buffer[size++] = static_cast<char>(bits >> shift);
    ended = padding > 0;
  }
  if (digits % 4 != 0 || padding > 2) return {};
  return {buffer.data(), size - padding};
}

char* PutMetaKey(char* out, std::string_view key, bool in_base64) {
  return in_base64 ? Put(PutBase64(out, key), " b") : PutKey(out, key);
}

}  // namespace ringcache::protocol
