// Vectors that come from NumPy, and vectors that go to it.
#pragma once

#include <nanobind/ndarray.h>

#include <vector>

#include "calling.h"

namespace gpuproj {

template <class T>
using Given = nb::ndarray<const T, nb::ndim<1>, nb::c_contig, nb::device::cpu>;

template <class T>
const T* of_size(const Given<T>& array, size_t size) {
  if (array.size() != size) throw std::length_error("an array does not fit the model");
  return array.data();
}

template <class T>
nb::object to_numpy(std::vector<T> values) {
  values.reserve(1);  // NumPy wants an address even for no values
  auto* kept = new std::vector<T>(std::move(values));
  nb::capsule owner(kept, [](void* held) noexcept { delete static_cast<std::vector<T>*>(held); });
  return nb::ndarray<nb::numpy, T, nb::ndim<1>>(kept->data(), {kept->size()}, owner).cast();
}

}  // namespace gpuproj
