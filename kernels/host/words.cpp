#include "words.h"

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <cstring>
#include <limits>
#include <stdexcept>

namespace gpuproj {
namespace {

constexpr size_t kBlock = sizeof(uint64_t);           // bytes that are hashed at once
constexpr size_t kStretch = 64;                       // bytes that have a bit each in a mask
constexpr uint64_t kMultiplier = 0x9E3779B97F4A7C15;  // 2^64 over the golden ratio
constexpr double kNoNumber = std::numeric_limits<double>::quiet_NaN();

bool is_space(char c) { return (c == ' ') | ((c >= '\t') & (c <= '\r')); }

// The first byte is the lowest.
uint64_t block_at(const char* bytes) {
  uint64_t block;
  std::memcpy(&block, bytes, kBlock);
  return __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? block : __builtin_bswap64(block);
}

// Bit k says whether byte k passes the test.
template <class Test>
uint64_t mask_of(const char* stretch, Test test) {
  constexpr uint64_t kGather = 0x0102040810204080;  // brings each byte's low bit to the top byte
  char passes[kStretch];
  for (size_t k = 0; k < kStretch; ++k) passes[k] = test(stretch[k]);
  uint64_t mask = 0;
  for (size_t k = 0; k < kStretch; k += kBlock) mask |= (block_at(passes + k) * kGather >> 56) << k;
  return mask;
}

// Where a stretch of the text has the first byte of a word, the byte after one, and a line feed.
struct Marks {
  uint64_t starts, ends, feeds;
};

// Spaces follow the text, so that its last word ends too.
std::vector<Marks> marks_of(std::string_view text) {
  std::vector<Marks> marks(text.size() / kStretch + 1);
  char last[kStretch];
  std::fill(last, last + kStretch, ' ');
  text.copy(last, kStretch, (marks.size() - 1) * kStretch);
  uint64_t was_inside = 0;
  for (size_t k = 0; k < marks.size(); ++k) {
    const char* stretch = k + 1 < marks.size() ? text.data() + k * kStretch : last;
    const uint64_t inside = ~mask_of(stretch, [](char c) { return is_space(c); });
    const uint64_t follows = inside << 1 | was_inside;
    const uint64_t feeds = mask_of(stretch, [](char c) { return c == '\n'; });
    marks[k] = {inside & ~follows, ~inside & follows, feeds};
    was_inside = inside >> (kStretch - 1);
  }
  return marks;
}

template <class F>
void for_bits(uint64_t mask, F visit) {
  for (; mask; mask &= mask - 1) visit(__builtin_ctzll(mask));
}

// The first bytes of a word, and then zeros.
inline uint64_t opening(std::string_view word, std::string_view text) {
  static constexpr uint64_t kMasks[kBlock + 1] = {0,           ~0ull >> 56, ~0ull >> 48,
                                                  ~0ull >> 40, ~0ull >> 32, ~0ull >> 24,
                                                  ~0ull >> 16, ~0ull >> 8,  ~0ull};
  const bool can_read_on = word.data() - text.data() + kBlock <= text.size();
  if (can_read_on) return block_at(word.data()) & kMasks[std::min(word.size(), kBlock)];
  char padded[kBlock] = {};
  word.copy(padded, kBlock);
  return block_at(padded);
}

uint64_t mixed(uint64_t hash, uint64_t block) {
  return ((hash ^ hash >> 32) + block) * kMultiplier;
}

// Short words of one length have the same hash only if they are the same.
uint64_t hash_of(std::string_view word, std::string_view text) {
  uint64_t hash = opening(word, text) * kMultiplier;
  for (size_t at = kBlock; at < word.size(); at += kBlock) {
    hash = mixed(hash, opening(word.substr(at), text));
  }
  return mixed(hash, 0);
}

// Gives each text the next number when it first sees it. A hash table with linear probing.
class Numbering {
 public:
  explicit Numbering(const Words& words) : words_(words) {
    // A small file's texts fit at once, and a large one has few for its size.
    const size_t room = std::min(words.count / 2, kMostRoom);
    firsts.reserve(room);
    entries_.reserve(room);
    while ((size_t{1} << bits_) < room * kSlotsPerEntry) ++bits_;
    slots_.resize(size_t{1} << bits_);
  }

  Index number_of(size_t k, uint64_t hash) {
    const size_t size = words_[k].size();
    size_t slot = home(hash);
    for (; slots_[slot] != kFree; slot = next(slot)) {
      const Index number = slots_[slot] - 1;
      if (entries_[number].hash != hash || entries_[number].size != size) continue;
      if (size <= kBlock || words_[firsts[number]] == words_[k]) return number;
    }
    firsts.push_back(k);
    entries_.push_back({hash, size});
    slots_[slot] = entries_.size();
    if (entries_.size() * kSlotsPerEntry > slots_.size()) grow();
    return entries_.size() - 1;
  }

  std::vector<Index> firsts;

 private:
  struct Entry {
    uint64_t hash;
    size_t size;
  };

  static constexpr uint32_t kFree = 0;  // any other slot has a number plus 1
  static constexpr size_t kMostRoom = 4096;
  static constexpr size_t kSlotsPerEntry = 8;

  size_t home(uint64_t hash) const { return hash >> (64 - bits_); }
  size_t next(size_t slot) const { return (slot + 1) & (slots_.size() - 1); }

  void grow() {
    if (entries_.size() >= UINT32_MAX / 2) throw std::length_error("too many different words");
    slots_.assign(size_t{1} << ++bits_, kFree);
    for (size_t number = 0; number < entries_.size(); ++number) {
      size_t slot = home(entries_[number].hash);
      while (slots_[slot] != kFree) slot = next(slot);
      slots_[slot] = number + 1;
    }
  }

  const Words words_;
  int bits_ = 4;
  std::vector<uint32_t> slots_;
  std::vector<Entry> entries_;
};

// Some standard libraries cannot convert to a double, and leave all numbers to the caller.
double decimal([[maybe_unused]] std::string_view word) {
#ifdef __cpp_lib_to_chars
  const bool is_negative = !word.empty() && word[0] == '-';
  word.remove_prefix(is_negative || (!word.empty() && word[0] == '+'));
  if (word.empty() || !(word[0] == '.' || (word[0] >= '0' && word[0] <= '9'))) return kNoNumber;
  double value = 0;
  const char* end = word.data() + word.size();
  const auto [reached, error] = std::from_chars(word.data(), end, value);
  if (error == std::errc() && reached == end) return is_negative ? -value : value;
#endif
  return kNoNumber;
}

}  // namespace

Places split(std::string_view text) {
  const std::vector<Marks> marks = marks_of(text);
  size_t count = 0;
  for (const Marks& some : marks) count += __builtin_popcountll(some.starts);
  Places places{std::vector<Index>(count), std::vector<Index>(count), {}};
  places.is_head.resize(count + 1);  // the last line feed may have no word after it
  size_t started = 0, ended = 0;
  for (size_t k = 0; k < marks.size(); ++k) {
    const uint64_t starts = marks[k].starts;
    for_bits(marks[k].feeds, [&](int bit) {
      const uint64_t earlier = starts & ((uint64_t{1} << bit) - 1);
      places.is_head[started + __builtin_popcountll(earlier)] = true;
    });
    for_bits(starts, [&](int bit) { places.starts[started++] = k * kStretch + bit; });
    for_bits(marks[k].ends, [&](int bit) { places.ends[ended++] = k * kStretch + bit; });
  }
  places.is_head.pop_back();
  return places;
}

Distinct distinct(const Words& words) {
  // The codes hold the hashes at first, so that a look-up need not wait for its hash.
  std::vector<Index> codes(words.count);
  for (size_t k = 0; k < words.count; ++k) codes[k] = hash_of(words[k], words.text);
  Numbering numbering(words);
  for (size_t k = 0; k < words.count; ++k) codes[k] = numbering.number_of(k, codes[k]);
  return {std::move(numbering.firsts), std::move(codes)};
}

std::vector<char> joined(const Words& words) {
  size_t size = words.count ? words.count - 1 : 0;
  for (size_t k = 0; k < words.count; ++k) size += words[k].size();
  std::vector<char> lines(size, '\n');
  for (size_t k = 0, at = 0; k < words.count; ++k) {
    at += words[k].copy(lines.data() + at, words[k].size()) + 1;
  }
  return lines;
}

std::vector<double> decimals(const Words& words) {
  std::vector<double> values(words.count);
  for (size_t k = 0; k < words.count; ++k) values[k] = decimal(words[k]);
  return values;
}

}  // namespace gpuproj
