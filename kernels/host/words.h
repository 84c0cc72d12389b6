// The words of a model file. Without the extension, gpuproj/io/array_words.py splits, numbers and
// joins them, and Python converts them.
#pragma once

#include <string_view>
#include <vector>

#include "../common/base.h"

namespace gpuproj {

// Word k is the text from starts[k] to ends[k], which must lie within it.
struct Words {
  std::string_view text;
  const Index* starts;
  const Index* ends;
  size_t count;

  std::string_view operator[](size_t k) const {
    return {text.data() + starts[k], static_cast<size_t>(ends[k] - starts[k])};
  }
};

struct Places {
  std::vector<Index> starts, ends;
  std::vector<unsigned char> is_head;  // a line feed stands between it and the word before
};

// Word k has the same text as word firsts[codes[k]], and no earlier one has.
struct Distinct {
  std::vector<Index> firsts, codes;
};

Places split(std::string_view text);

Distinct distinct(const Words& words);

// With a line feed between each two.
std::vector<char> joined(const Words& words);

// NaN for a word that is not a decimal number in the range of a double.
std::vector<double> decimals(const Words& words);

}  // namespace gpuproj
