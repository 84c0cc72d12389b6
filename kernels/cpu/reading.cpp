// The bindings of the steps that read the words of a model file.
#include "../host/words.h"
#include "arrays.h"

namespace gpuproj {
namespace {

Words words_of(const nb::bytes& text, const Given<Index>& starts, const Given<Index>& ends) {
  const Words words{
      {text.c_str(), text.size()}, starts.data(), of_size(ends, starts.size()), starts.size()};
  const Index size = text.size();
  for (size_t k = 0; k < words.count; ++k) {
    if (words.starts[k] < 0 || words.starts[k] > words.ends[k] || words.ends[k] > size) {
      throw std::out_of_range("a word does not lie within the text");
    }
  }
  return words;
}

}  // namespace

void define_words(nb::module_ module) {
  module.def("split", [](const nb::bytes& text) {
    Places places = split({text.c_str(), text.size()});
    return nb::make_tuple(to_numpy(std::move(places.starts)), to_numpy(std::move(places.ends)),
                          to_numpy(std::move(places.is_head)).attr("view")("?"));
  });
  module.def("distinct", [](const nb::bytes& text, Given<Index> starts, Given<Index> ends) {
    Distinct found = distinct(words_of(text, starts, ends));
    return nb::make_tuple(to_numpy(std::move(found.firsts)), to_numpy(std::move(found.codes)));
  });
  module.def("joined", [](const nb::bytes& text, Given<Index> starts, Given<Index> ends) {
    const std::vector<char> lines = joined(words_of(text, starts, ends));
    return nb::bytes(lines.data(), lines.size());
  });
  module.def("decimals", [](const nb::bytes& text, Given<Index> starts, Given<Index> ends) {
    return to_numpy(decimals(words_of(text, starts, ends)));
  });
}

}  // namespace gpuproj
