// How threads share the products of a cone. They take square tiles of pixels, whose shadows on a
// few views stay in cache.
#include "cone_lines.h"
#include "footprints.h"
#include "scans.h"

namespace gpuproj {
namespace {

// Calls visit(row, column, cell of the tile).
template <class F>
GP_INLINE void for_pixels(const Region& tile, F visit) {
  for (int row = 0; row < tile.rows.size(); ++row) {
    for (int column = 0; column < tile.columns.size(); ++column) {
      visit(int(tile.rows.begin) + row, int(tile.columns.begin) + column, row * kTileSide + column);
    }
  }
}

// Calls visit(tile) for one thread's share. Its runs of tiles lie all over the image, since those
// near the source have more rays.
template <class T, class F>
void for_own_tiles(const Cone<T>& p, const Team& team, Index share, F visit) {
  constexpr Index kFewestRuns = 8;
  const Regions tiles{p.rows, p.columns, kTileSide};
  const Index run = std::clamp<Index>(tiles.count() / team.size / kFewestRuns, 1, tiles.across());
  for (Index first = share * run; first < tiles.count(); first += team.size * run) {
    const Index end = std::min(first + run, tiles.count());
    for (Index tile = first; tile < end && !team.interrupt.poll(); ++tile) visit(tiles[tile]);
  }
}

// Calls visit(places) for a few of the chosen views at a time.
template <class F>
GP_INLINE void for_few_views(Index count, F visit) {
  for (Index first = 0; first < count; first += kConeViewsAtOnce) {
    visit(Span{first, std::min(first + kConeViewsAtOnce, count)});
  }
}

// It takes whole vectors.
template <class T>
GP_INLINE void add_line(const T* from, Span rows, T* to) {
  constexpr int N = Simd<T>::N;
  for (Index at = rows.begin; at < rows.end; at += N) {
    store<N>(to + at, load<N>(to + at) + load<N>(from + at));
  }
}

template <class T>
GP_INLINE T* voxels_of(const Cone<T>& p, int row, int column) {
  return p.images + (row * p.columns + column) * p.lanes;
}

// A tile's rows are too short for the processor to foresee.
template <class T>
GP_INLINE void prefetch_voxels(const Cone<T>& p, int row, int column) {
  const T* voxels = voxels_of(p, row, column);
  for (Index at = 0; at < p.lanes; at += 64 / sizeof(T)) __builtin_prefetch(voxels + at);
}

// One thread's scratch: lines of rows or slices, which start as zeros.
template <class T>
class Lines {
 public:
  Lines(const Cone<T>& p, Buffer& buffer, Index count)
      : pitch_(ConeLines<T>::padded(std::max(p.lanes, p.padded_rows))),
        first_(buffer.reserve<T>(count * pitch_)) {
    std::fill_n(first_, count * pitch_, T(0));
  }

  T* operator[](Index line) const { return first_ + line * pitch_ + Simd<T>::N; }
  void clear(Index line, Index count) const {
    std::fill_n(first_ + line * pitch_, count * pitch_, 0);
  }

 private:
  Index pitch_;
  T* first_;
};

template <class T>
struct Desk {
  Lines<T> lines;
  Footprints<T> footprints;
};

// One for each thread, with so many lines.
template <class T>
std::vector<Desk<T>> desks_for(const Cone<T>& p, const Team& team, Index lines) {
  std::vector<Desk<T>> desks;
  desks.reserve(team.size);
  for (Scratch* own = team.scratch; own < team.scratch + team.size; ++own) {
    desks.push_back({Lines<T>(p, own->cells, lines), Footprints<T>(p, own->places)});
  }
  return desks;
}

// Adds a tile's part to the frames of some views, which have no secants yet.
template <class T>
GP_HOT void project_tile(const Cone<T>& given, const Region& tile, Span places, Desk<T>& desk,
                         T* frames) {
  constexpr int N = Simd<T>::N;
  const Cone<T> p = given;  // which no store can change
  const ConeLines<T> lines(p);
  T* voxels = desk.lines[0];
  desk.footprints.trace(tile, places);
  for_pixels(tile, [&](int row, int column, int cell) {
    std::copy_n(voxels_of(p, row, column), p.lanes, voxels);
    if (row + 1 < tile.rows.end) prefetch_voxels(p, row + 1, column);
    for (Index place = places.begin; place < places.end; ++place) {
      if (!desk.footprints.is_crossed(place, cell)) continue;
      const Climb<T> climb(p, view_of(p, p.chosen[place]), row, column);
      T* frame = frames + (place - places.begin) * p.detectors * p.padded_rows;
      desk.footprints.for_rays(place, cell, [&](auto rays, auto) {
        lines.to_rows(climb, voxels, [&](Index at, auto met) {
          for_each_of<rays.size()>([&](int k) {
            T* sums = frame + rays[k].detector * p.padded_rows + at;
            store<N>(sums, load<N>(sums) + rays[k].entry * met);
          });
        });
      });
    }
  });
}

// Calls visit(column, row) for some rows of a frame, in an order that suits both layouts.
template <class F>
GP_INLINE void for_rays(Index columns, Span rows, F visit) {
  for (Index column = 0; column < columns; ++column) {
    for (Index row = rows.begin; row < rows.end; ++row) visit(int(column), int(row));
  }
}

// Calls visit(place, rows) on the team, for each view and each few rows of its padded frame.
template <class T, class F>
void for_strips(const Cone<T>& p, const Team& team, Span places, F visit) {
  const Index strips = p.padded_rows / kRowsTogether;
  team.split(places.size() * strips, kRowsTogether * p.detectors, [&](Span own, Index) {
    for (Index item = own.begin; item < own.end && !team.interrupt.poll(); ++item) {
      const Index first = item % strips * kRowsTogether;
      visit(int(places.begin + item / strips), Span{first, first + kRowsTogether});
    }
  });
}

// Sums over the views for the voxels of a tile: A^T values, and if K is 2, the sums of the entries.
template <class T, int K>
class TileSums {
 public:
  static constexpr Index kLines = K * (kTileSide * kTileSide + 1);

  TileSums(const Cone<T>& p, Desk<T>& desk)
      : p_(p), lines_(p), scratch_(desk.lines), footprints_(desk.footprints) {}

  // Calls finish(row, column, g, sums of the entries or null) for each pixel.
  template <class F>
  GP_HOT void gather(const Region& tile, F finish) const {
    const TileSums own = *this;  // which no store can change
    // Where a pixel is finished at its first visit, all share the lines that are in cache.
    const int lines_a_cell = p_.count > kConeViewsAtOnce ? K : 0;
    for_few_views(p_.count, [&](Span places) {
      footprints_.trace(tile, places);
      for_pixels(tile, [&](int row, int column, int cell) {
        const Index line = K + lines_a_cell * cell;
        if (places.begin == 0) own.clear(line);
        if (places.end == p_.count) prefetch_voxels(own.p_, row, column);
        for (Index place = places.begin; place < places.end; ++place) {
          if (footprints_.is_crossed(place, cell)) own.add_view(place, row, column, cell, line);
        }
        if (places.end < p_.count) return;
        finish(row, column, scratch_[line], K == 2 ? scratch_[line + 1] : nullptr);
      });
    });
  }

 private:
  GP_INLINE void clear(Index line) const {
    constexpr int N = Simd<T>::N;
    for (Index at = 0; at < p_.lanes; at += N) {
      for_each_of<K>([&](int k) { store<N>(scratch_[line + k] + at, Vector<T, N>{}); });
    }
  }

  GP_INLINE std::array<T*, K> lines_from(Index line) const {
    if constexpr (K == 1) return {scratch_[line]};
    if constexpr (K == 2) return {scratch_[line], scratch_[line + 1]};
  }

  GP_INLINE void add_view(int place, int row, int column, int cell, Index first_line) const {
    constexpr int N = Simd<T>::N;
    const Climb<T> climb(p_, view_of(p_, p_.chosen[place]), row, column);
    const Span rows = lines_.rows_through(climb);
    const std::array<T*, K> met = lines_from(0);
    const T* const sources[] = {frame_at(p_, place, 0), p_.secants};
    footprints_.for_rays(place, cell, [&](auto rays, auto are_first) {
      for (Index at = rows.begin; at < rows.end; at += N) {
        for_each_of<K>([&](int line) {
          auto sum = are_first ? Vector<T, N>{} : load<N>(met[line] + at);
          for_each_of<rays.size()>([&](int k) {
            sum += rays[k].entry * load<N>(sources[line] + rays[k].detector * p_.padded_rows + at);
          });
          store<N>(met[line] + at, sum);
        });
      }
    });
    lines_.template to_slices<K>(climb, met, lines_from(first_line));
  }

  const Cone<T> p_;
  const ConeLines<T> lines_;
  const Lines<T> scratch_;
  Footprints<T>& footprints_;
};

template <int K, class T, class F>
void backproject_with(const Cone<T>& p, const Team& team, F finish) {
  std::vector<Desk<T>> desks = desks_for(p, team, TileSums<T, K>::kLines);
  const Regions tiles{p.rows, p.columns, kTileSide};
  team.run(tiles.count(), [&](Index tile, int thread) {
    TileSums<T, K>(p, desks[thread]).gather(tiles[tile], finish);
  });
}

template <class T>
GP_HOT void move_voxels(const ConeStep<T>& p, int row, int column, const T* g, const T* sums) {
  const Index slices = p.lanes, in_box = row * p.box_stride + column * slices;
  const T length = *p.step_length;
  T* x = voxels_of(p, row, column);
  const auto move = [&](auto weight, auto confined) {
#pragma omp simd
    for (Index at = 0; at < slices; ++at) x[at] = confined(x[at] + weight(at) * length * g[at], at);
  };
  const auto move_by = [&](auto weight) {
    if (!p.low) return move(weight, [](T value, Index) { return value; });
    const T *low = p.low + in_box, *high = p.high + in_box;
    const auto clipped = [=](T value, Index at) { return clip(value, low[at], high[at]); };
    const auto reflected = [=](T value, Index at) {
      return confine(value, low[at], high[at], true);
    };
    p.reflect ? move(weight, reflected) : move(weight, clipped);
  };
  if (p.weights) return move_by([own = p.weights + (x - p.images)](Index at) { return own[at]; });
  if (sums) return move_by([=](Index at) { return reciprocal_of_sum(sums[at]); });
  move_by([](Index) { return T(1); });
}

// Adds to the tile's voxels.
template <class T>
GP_HOT void smear_tile(const Cone<T>& p, const Region& tile, const Lines<T>& scratch) {
  constexpr int N = Simd<T>::N;
  const ConeLines<T> lines(p);
  T* met = scratch[0];
  scratch.clear(1, kTileSide * kTileSide);
  for_few_views(p.count, [&](Span places) {
    for_pixels(tile, [&](int row, int column, int cell) {
      for (Index place = places.begin; place < places.end; ++place) {
        const View<T> view = view_of(p, p.chosen[place]);
        const Climb<T> climb(p, view, row, column);
        const auto [position, weight] = sample_for(p, view, row, column);
        const T second = weight * (position - int(position)), first = weight - second;
        const T *left = frame_at(p, place, int(position)), *right = left + p.padded_rows;
        const Span rows = lines.rows_through(climb);
        for (Index at = rows.begin; at < rows.end; at += N) {
          store<N>(met + at, first * load<N>(left + at) + second * load<N>(right + at));
        }
        for (const Index end : {Index{0}, p.band_rows - 1}) {
          met[end] = first * left[end] + second * right[end];
        }
        met[-1] = p.repeats_ends ? met[0] : 0;
        met[p.band_rows] = p.repeats_ends ? met[p.band_rows - 1] : 0;
        lines.smear(climb, met, scratch[1 + cell]);
      }
    });
  });
  for_pixels(tile, [&](int row, int column, int cell) {
    T* voxels = voxels_of(p, row, column);
    const T* sums = scratch[1 + cell];
#pragma omp simd
    for (Index at = 0; at < p.lanes; ++at) voxels[at] += sums[at];
  });
}

}  // namespace

// Each thread has a share of the tiles, and frames of its own.
template <class T>
void Cones<T>::project(const Cone<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  const Index frame = p.detectors * p.padded_rows, shares = team.size;
  const Index size = std::min(p.count, kConeViewsAtOnce) * frame;
  T* frames = team.scratch[0].values.reserve<T>(shares * size);
  std::vector<Desk<T>> desks = desks_for(p, team, 1);
  for_few_views(p.count, [&](Span places) {
    if (interrupt.raised()) return;
    team.run(shares, [&](Index share, int thread) {
      std::fill_n(frames + share * size, places.size() * frame, T(0));
      for_own_tiles(p, team, share, [&](const Region& tile) {
        project_tile(p, tile, places, desks[thread], frames + share * size);
      });
    });
    for_strips(p, team, places, [&](int place, Span rows) {
      T* sums = frames + (place - places.begin) * frame;
      for (Index column = 0; column < p.detectors; ++column) {
        T* line = sums + column * p.padded_rows;
        for (Index share = 1; share < shares; ++share) {
          add_line(line + share * size, rows, line);
        }
      }
      rows.end = std::min(rows.end, p.band_rows);
      for_rays(p.detectors, rows, [&](int column, int row) {
        value_at(p, place, column, row) =
            sums[column * p.padded_rows + row] * secant_at(p, column, row);
      });
    });
  });
}

template <class T>
void Cones<T>::lay_frames(const Cone<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_for(1.0 * p.count * p.detectors * p.padded_rows, space, interrupt);
  for_strips(p, team, {0, p.count}, [&](int place, Span rows) {
    for_rays(p.detectors, rows, [&](int column, int row) {
      frame_at(p, place, column)[row] =
          row < p.band_rows ? value_at(p, place, column, row) * secant_at(p, column, row) : 0;
    });
  });
}

template <class T>
void Cones<T>::backproject(const Cone<T>& p, Workspace& space, Interrupt& interrupt) {
  const auto keep = [&](int row, int column, const T* g, const T*) {
    std::copy_n(g, p.lanes, voxels_of(p, row, column));
  };
  backproject_with<1>(p, team_of(p, space, interrupt), keep);
}

template <class T>
void Cones<T>::step_voxels(const ConeStep<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  const auto move = [&](auto... pixel) { move_voxels(p, pixel...); };
  p.divides_by_sums ? backproject_with<2>(p, team, move) : backproject_with<1>(p, team, move);
}

template <class T>
void Cones<T>::smear(const Cone<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  const Regions tiles{p.rows, p.columns, kTileSide};
  std::vector<Desk<T>> desks = desks_for(p, team, 1 + kTileSide * kTileSide);
  team.run(tiles.count(),
           [&](Index tile, int thread) { smear_tile(p, tiles[tile], desks[thread].lines); });
}

template struct Cones<float>;
template struct Cones<double>;

}  // namespace gpuproj
