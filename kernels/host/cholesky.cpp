// The numbers of a Cholesky factor. Each panel in turn takes the updates of those before it.
#include "cholesky.h"

#include <utility>

#include "../cpu/simd.h"

namespace gpuproj {
namespace {

// Products are made a tile at a time, in registers.
constexpr int kLanes = kRegisterBytes / sizeof(double);
constexpr int kTileColumns = 4, kMostVectors = kRegisters == 32 ? 4 : 2;
constexpr int kTileRows = kMostVectors * kLanes;
using Tile = double[kTileColumns][kTileRows];

// A pivot is raised by this share of what it began as. Dependent rows leave nothing else of it.
constexpr double kLeastPivot = 2e-16;

// tile[c][r] = the sum over k < depth of left[r, k] * right[c, k]. It reads whole vectors, so it
// may go beyond the ends of the columns.
template <int kVectors>
GP_INLINE void multiply_tile(const double* left, const double* right, Index stride, int depth,
                             Tile& tile) {
  Vector<double, kLanes> sums[kTileColumns][kVectors] = {};
  for (int k = 0; k < depth; ++k, left += stride, right += stride) {
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      const auto part = load<kLanes>(left + v * kLanes);
#pragma GCC unroll 4
      for (int c = 0; c < kTileColumns; ++c) sums[c][v] += part * right[c];
    }
  }
#pragma GCC unroll 4
  for (int c = 0; c < kTileColumns; ++c) {
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) store<kLanes>(tile[c] + v * kLanes, sums[c][v]);
  }
}

// Some rows of a panel, and where their products go.
struct Update {
  const double* source;
  Index stride;
  int depth;
  int rows, columns;  // of the product; the columns are the first of the rows
  double sign;
  const int* places;  // of the rows in the target, rising
  double* target;
  Index target_stride;
};

// A tile that crosses the diagonal also writes above it, where nothing is read.
void subtract(const Update& u) {
  alignas(64) Tile tile;
  for (int r = 0; r < u.rows; r += kTileRows) {
    const int height = std::min(kTileRows, u.rows - r);
    const int* places = u.places + r;
    const bool is_contiguous = places[height - 1] - places[0] == height - 1;
    for (int c = 0; c < std::min(u.columns, r + height); c += kTileColumns) {
      if (height <= kLanes) {
        multiply_tile<1>(u.source + r, u.source + c, u.stride, u.depth, tile);
      } else if (height <= 2 * kLanes) {
        multiply_tile<2>(u.source + r, u.source + c, u.stride, u.depth, tile);
      } else {
        multiply_tile<kMostVectors>(u.source + r, u.source + c, u.stride, u.depth, tile);
      }
      for (int k = 0; k < std::min(kTileColumns, u.columns - c); ++k) {
        double* column = u.target + u.places[c + k] * u.target_stride;
        if (is_contiguous) {
          double* cells = column + places[0];
#pragma omp simd
          for (int i = 0; i < height; ++i) cells[i] -= u.sign * tile[k][i];
        } else {
          for (int i = std::max(c + k - r, 0); i < height; ++i)
            column[places[i]] -= u.sign * tile[k][i];
        }
      }
    }
  }
}

GP_INLINE void subtract_multiple(double* __restrict from, const double* __restrict vector,
                                 double factor, int count) {
#pragma omp simd
  for (int i = 0; i < count; ++i) from[i] -= factor * vector[i];
}

}  // namespace

void Cholesky::begin_factor() {
  values_.resize(cells_ + kTileRows);
  for (Values* vector : {&diagonal_, &scratch_}) vector->resize(size());
  for (auto* vector : {&places_, &targets_}) vector->resize(size());
  waiting_.assign(panels_.size(), kNone);
}

void Cholesky::open(const Panel& panel) {
  std::fill_n(column_of(panel, 0), Index{panel.width} * panel.height, 0.0);
  for (int i = 0; i < panel.height; ++i) places_[rows_[panel.rows + i]] = i;
}

void Cholesky::finish(int p) {
  Panel& panel = panels_[p];
  const auto note_diagonal = [&] {
    for (int k = 0; k < panel.width; ++k) {
      scratch_[k] = std::max(scratch_[k], std::abs(column_of(panel, k)[k]));
    }
  };
  std::fill_n(scratch_.begin(), panel.width, 0.0);
  note_diagonal();
  while (waiting_[p] != kNone) {
    const int source = std::exchange(waiting_[p], panels_[waiting_[p]].next);
    apply(source, panel);
    wait_for_next_row(source);
    if (sign_of(panel) < 0) note_diagonal();  // the border's grows before it shrinks
  }
  factor_within(panel);
  panel.done = panel.width;
  wait_for_next_row(p);
}

void Cholesky::wait_for_next_row(int p) {
  Panel& panel = panels_[p];
  if (panel.done == panel.height) return;
  panel.next = std::exchange(waiting_[panel_of_[rows_[panel.rows + panel.done]]], p);
}

void Cholesky::apply(int source, const Panel& target) {
  Panel& panel = panels_[source];
  const int* rows = rows_.data() + panel.rows + panel.done;
  const int count = panel.height - panel.done;
  int columns = 0;
  while (columns < count && rows[columns] < target.first + target.width) ++columns;
  const double* cells = column_of(panel, 0) + panel.done;
  panel.done += columns;
  if (panel.width == 1) {
    for (int c = 0; c < columns; ++c) {
      double* column = column_of(target, rows[c] - target.first);
      const double factor = sign_of(panel) * cells[c];
      for (int i = c; i < count; ++i) column[places_[rows[i]]] -= factor * cells[i];
    }
    return;
  }
  for (int i = 0; i < count; ++i) targets_[i] = places_[rows[i]];
  subtract({cells, panel.height, panel.width, count, columns, sign_of(panel), targets_.data(),
            column_of(target, 0), target.height});
}

// `scratch_` has the sizes that the pivots began with. `diagonal_` gets 1 over those of L.
void Cholesky::factor_within(const Panel& panel) {
  const double sign = sign_of(panel);
  if (panel.width > kTileColumns) {
    for (int i = 0; i < panel.height; ++i) targets_[i] = i;
  }
  for (int first = 0; first < panel.width; first += kTileColumns) {
    const int end = std::min(first + kTileColumns, panel.width);
    if (first) {
      subtract({column_of(panel, 0) + first, panel.height, first, panel.height - first, end - first,
                sign, targets_.data() + first, column_of(panel, 0), panel.height});
    }
    for (int k = first; k < end; ++k) {
      double* column = column_of(panel, k);
      for (int l = first; l < k; ++l) {
        const double* earlier = column_of(panel, l);
        subtract_multiple(column + k, earlier + k, sign * earlier[k], panel.height - k);
      }
      // A pivot below zero is rounding error, and its column is in error by as much.
      const double found = sign * column[k];
      const double pivot = std::max(found, -100 * found) + kLeastPivot * scratch_[k];
      const double inverse = diagonal_[panel.first + k] = pivot > 0 ? 1 / std::sqrt(pivot) : 0;
#pragma omp simd
      for (int i = k + 1; i < panel.height; ++i) column[i] *= sign * inverse;
    }
  }
}

void Cholesky::solve(double* vector) {
  double* own = scratch_.data();
  for (const Panel& panel : panels_) {
    const int* rows = rows_.data() + panel.rows;
    const double* column = column_of(panel, 0);
    if (panel.width == 1) {
      const double value = vector[panel.first] *= diagonal_[panel.first];
      for (int i = 1; i < panel.height; ++i) vector[rows[i]] -= value * column[i];
      continue;
    }
    for (int i = 0; i < panel.height; ++i) own[i] = vector[rows[i]];
    for (int k = 0; k < panel.width; ++k, column += panel.height) {
      own[k] *= diagonal_[panel.first + k];
      subtract_multiple(own + k + 1, column + k + 1, own[k], panel.height - k - 1);
    }
    for (int i = 0; i < panel.height; ++i) vector[rows[i]] = own[i];
  }
  for (int j = static_cast<int>(ranks_.size()); j < size(); ++j) vector[j] = -vector[j];
  for (auto panel = panels_.rbegin(); panel != panels_.rend(); ++panel) {
    const int* rows = rows_.data() + panel->rows;
    if (panel->width == 1) {
      const double* column = column_of(*panel, 0);
      double sum = vector[panel->first];
      for (int i = 1; i < panel->height; ++i) sum -= column[i] * vector[rows[i]];
      vector[panel->first] = sum * diagonal_[panel->first];
      continue;
    }
    for (int i = 0; i < panel->height; ++i) own[i] = vector[rows[i]];
    for (int k = panel->width - 1; k >= 0; --k) {
      const double* column = column_of(*panel, k);
      double sum = 0;
#pragma omp simd reduction(+ : sum)
      for (int i = k + 1; i < panel->height; ++i) sum += column[i] * own[i];
      vector[panel->first + k] = own[k] = (own[k] - sum) * diagonal_[panel->first + k];
    }
  }
}

}  // namespace gpuproj
