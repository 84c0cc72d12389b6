// One member's system on the host, in double, by rows and by columns.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "../common/base.h"

namespace gpuproj {

using Values = std::vector<double>;

// The certificate test wants a gap of this share of its terms, as gpuproj/solver/certificate.py
// says.
constexpr double kLeastGap = 1e-8;

// The rows of a matrix, or its columns. No entry is zero.
struct Lines {
  std::vector<int> starts{0};
  std::vector<int> places;
  Values values;

  int count() const { return static_cast<int>(starts.size()) - 1; }
  int size(int line) const { return starts[line + 1] - starts[line]; }
  Index entries() const { return static_cast<Index>(places.size()); }

  void add(int place, double value) {
    places.push_back(place);
    values.push_back(value);
  }
  void end_line() { starts.push_back(static_cast<int>(places.size())); }

  // Calls visit(place, value) for the entries of a line.
  template <class F>
  GP_INLINE void for_each(int line, F visit) const {
    for (int k = starts[line], end = starts[line + 1]; k < end; ++k) visit(places[k], values[k]);
  }

  GP_INLINE double dot(int line, const double* vector) const {
    double sum = 0;
    for_each(line, [&](int place, double value) { sum += value * vector[place]; });
    return sum;
  }

  void multiply(const double* vector, double* product) const {
    for (int line = 0; line < count(); ++line) product[line] = dot(line, vector);
  }

  bool is_sorted() const {
    for (int line = 0; line < count(); ++line) {
      if (!std::is_sorted(places.begin() + starts[line], places.begin() + starts[line + 1]))
        return false;
    }
    return true;
  }

  // Its lines are sorted by place.
  Lines transposed(int count_across) const {
    Lines other{std::vector<int>(count_across + 1), std::vector<int>(entries()), Values(entries())};
    for (const int place : places) ++other.starts[place + 1];
    for (int line = 0; line < count_across; ++line) other.starts[line + 1] += other.starts[line];
    std::vector<int> next = other.starts;
    for (int line = 0; line < count(); ++line) {
      for_each(line, [&](int place, double value) {
        other.places[next[place]] = line;
        other.values[next[place]++] = value;
      });
    }
    return other;
  }
};

enum Side { kBelow, kAbove };

constexpr Side opposite(Side side) { return side == kBelow ? kAbove : kBelow; }
// The direction in which a value leaves its range through that side.
constexpr double outward(Side side) { return side == kAbove ? 1.0 : -1.0; }
constexpr Side side_towards(double direction) { return direction > 0 ? kAbove : kBelow; }

// A row's limits, or a column's bounds.
struct Range : std::array<double, 2> {
  bool has(Side side) const { return std::abs((*this)[side]) < kInfinity; }
  bool is_point() const { return (*this)[kBelow] == (*this)[kAbove]; }
  bool is_everything() const { return !has(kBelow) && !has(kAbove); }
  // The upper end wins if they cross.
  double nearest(double v) const { return std::min(std::max(v, (*this)[kBelow]), (*this)[kAbove]); }
  Range times(double factor) const {
    const double first = (*this)[kBelow] * factor, second = (*this)[kAbove] * factor;
    return factor > 0 ? Range{first, second} : Range{second, first};
  }
  Range shifted(double by) const { return {(*this)[kBelow] + by, (*this)[kAbove] + by}; }
  // All the sums of a value from each.
  Range plus(Range other) const {
    return {(*this)[kBelow] + other[kBelow], (*this)[kAbove] + other[kAbove]};
  }
};

struct Model {
  Lines rows, columns;
  std::vector<Range> limits, box;

  int m() const { return static_cast<int>(limits.size()); }
  int n() const { return static_cast<int>(box.size()); }
};

}  // namespace gpuproj
