// How threads share the products of a scan, and the steps that are made of them.
#include "lane_projector.h"
#include "scans.h"

namespace gpuproj {
namespace {

template <class T, int W>
constexpr bool kIsLone = sizeof(T) == 4 && W == 1;
template <class T, int W>
using Forward = std::conditional_t<kIsLone<T, W>, LoneForward, LaneProjector<T, W>>;

template <class Projector>
std::vector<typename Projector::Value*> scratch_for(const Team& team) {
  std::vector<typename Projector::Value*> scratch;
  for (int thread = 0; thread < team.size; ++thread) {
    Buffer& cells = team.scratch[thread].cells;
    scratch.push_back(cells.reserve<typename Projector::Value>(Projector::kScratch));
  }
  return scratch;
}

// Threads take different views while each has enough to repay reading the whole image. Beyond that
// they take different regions, and their sums are added up afterwards.
template <class Projector, class T>
void project_with(const Projection<T>& p, const Team& team) {
  const Regions regions{p.rows, p.columns, Projector::kSide};
  const Index fewest_bands = (team.size + regions.count() - 1) / regions.count();
  const Index wanted_bands = std::clamp<Index>(p.count / kViewsAtOnce, fewest_bands, team.size);
  const Index bands = std::min(wanted_bands, p.count);
  const Index shares = std::min(team.size / bands, regions.count());
  const Index view_size = p.detectors * p.lanes, size = p.count * view_size;
  T* further_sums = team.scratch[0].values.reserve<T>((shares - 1) * size);
  const std::vector<T*> scratch = scratch_for<Projector>(team);

  team.run(bands * shares, [&](Index part, int thread) {
    const Index share = part % shares;
    const Span places = share_of({0, p.count}, part / shares, bands);
    const Span own = share_of({0, regions.count()}, share, shares);
    T* sums = share == 0 ? p.values : further_sums + (share - 1) * size;
    std::fill(sums + places.begin * view_size, sums + places.end * view_size, T(0));
    const Projector projector(p, scratch[thread]);
    for (Index region = own.begin; region < own.end && !team.interrupt.poll(); ++region) {
      projector.add(regions[region], places, sums);
    }
  });
  if (shares == 1 || team.interrupt.raised()) return;
  team.split(size, shares, [&](Span own, Index) {
    for (Index share = 1; share < shares; ++share) {
      const T* sums = further_sums + (share - 1) * size;
#pragma omp simd
      for (Index at = own.begin; at < own.end; ++at) p.values[at] += sums[at];
    }
  });
}

// Calls finish(first pixel, pixels, g, lengths) for each row of each region.
template <class Projector, class T, class F>
void backproject_with(const Projection<T>& p, const Team& team, bool with_lengths, F finish) {
  const Regions regions{p.rows, p.columns, Projector::kSide};
  const std::vector<T*> scratch = scratch_for<Projector>(team);
  team.run(regions.count(), [&](Index number, int thread) {
    const Region region = regions[number];
    const RegionSums<T> sums = Projector(p, scratch[thread]).gather(region, with_lengths);
    for (Index row = 0; row < region.rows.size(); ++row) {
      finish((region.rows.begin + row) * p.columns + region.columns.begin, region.columns.size(),
             sums.g + row * sums.pitch * Projector::kLanes,
             with_lengths ? sums.lengths + row * sums.pitch : nullptr);
    }
  });
}

// Larger regions waste less at their borders, but each thread needs a few.
template <int W, class T, class F>
void backproject_lanes(const Projection<T>& p, const Team& team, bool with_lengths, F finish) {
  constexpr int kSmall = 128, kLarge = 256;
  if constexpr (!kIsLone<T, W>) {
    backproject_with<LaneProjector<T, W>>(p, team, with_lengths, finish);
  } else if (p.count >= kViewsAtOnce && p.rows * p.columns >= 2 * team.size * kLarge * kLarge) {
    backproject_with<LoneBackward<kLarge>>(p, team, with_lengths, finish);
  } else {
    backproject_with<LoneBackward<kSmall>>(p, team, with_lengths, finish);
  }
}

// x <- Q(x + step length * D g), for a run of pixels.
template <class T, int W>
GP_HOT void move_pixels(const ViewStep<T>& step, Index first, Index count, const T* g,
                        const T* lengths) {
  constexpr int K = kWidth<T, W>;
  const Limits<T> box = step.limits;
  const bool reflect = step.rule.reflect, is_shared = box.low_stride == 0 && box.high_stride == 0;
  T* x = step.projection.images + first * W;
  for (Index pixel = 0; pixel < count; ++pixel, x += W, g += W) {
    const T weight = pixel_weight(step, first + pixel, lengths ? lengths[pixel] : 0);
    for (int lane = 0; lane < W; lane += K) {
      auto moved =
          load<K>(x + lane) + weight * load<K>(step.step_lengths + lane) * load<K>(g + lane);
      if (box.low && is_shared) {
        const auto low = broadcast<K>(box.low[first + pixel]);
        moved = confine(moved, low, broadcast<K>(box.high[first + pixel]), reflect);
      }
      store<K>(x + lane, moved);
    }
    for (Index lane = 0; box.low && !is_shared && lane < step.used_lanes; ++lane) {
      x[lane] = confine(step, member_in(step, lane), first + pixel, x[lane], reflect);
    }
  }
}

// The same for one slice, with SIMD along the run.
template <class T>
GP_HOT void move_lone_pixels(const ViewStep<T>& step, Index first, Index count, const T* g,
                             const T* lengths) {
  T* x = step.projection.images + first;
  const T length = step.step_lengths[0];
  const auto for_run = [&](auto visit) {
#pragma omp simd
    for (Index at = 0; at < count; ++at) visit(at);
  };
  if (const double* weights = step.weights.columns) {
    for_run([=](Index at) { x[at] += T(weights[first + at]) * length * g[at]; });
  } else if (lengths) {
    for_run([=](Index at) { x[at] += reciprocal_of_sum(lengths[at]) * length * g[at]; });
  } else {
    for_run([=](Index at) { x[at] += length * g[at]; });
  }
  if (!step.limits.low) return;
  const T* low = step.limits.low + member_in(step, 0) * step.limits.low_stride + first;
  const T* high = step.limits.high + member_in(step, 0) * step.limits.high_stride + first;
  if (step.rule.reflect)
    return for_run([=](Index at) { x[at] = confine(x[at], low[at], high[at], true); });
  for_run([=](Index at) { x[at] = clip(x[at], low[at], high[at]); });
}

}  // namespace

template <class T>
void Scans<T>::project(const Projection<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  with_lanes<T>(p.lanes, [&](auto W) { project_with<Forward<T, W>>(p, team); });
}

template <class T>
void Scans<T>::backproject(const Projection<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  const auto keep = [&](Index first, Index count, const T* g, const T*) {
    std::copy_n(g, count * p.lanes, p.images + first * p.lanes);
  };
  with_lanes<T>(p.lanes, [&](auto W) { backproject_lanes<W>(p, team, false, keep); });
}

template <class T>
void Scans<T>::read_rays(const ViewStep<T>& step, Workspace& space, Interrupt& interrupt) {
  constexpr Index kRaysAtOnce = 128, kWorkOfARay = 10;  // their values stay in cache for all lanes
  const Projection<T>& p = step.projection;
  const Index rays = p.count * p.detectors;
  const Team team = team_for(1.0 * kWorkOfARay * rays * p.lanes, space, interrupt);
  team.run(step.parts, [&](Index part, int) {
    for (Index lane = 0; lane < p.lanes; ++lane) tally_of(step, part, lane) = {};
    const Span own = share_of({0, rays}, part, step.parts);
    for (Index first = own.begin, end; first < own.end && !interrupt.poll(); first = end) {
      const Index place = first / p.detectors, to_row = (p.chosen[place] - place) * p.detectors;
      end = std::min({first + kRaysAtOnce, (place + 1) * p.detectors, own.end});
      for (Index lane = 0; lane < p.lanes; ++lane) {
        Tally tally{};
        RayReader<T> reader(step, lane, tally);
        for (Index slot = first; slot < end; ++slot) reader.read(slot, slot + to_row);
        tally_of(step, part, lane).merge(tally);
      }
    }
  });
}

template <class T>
void Scans<T>::settle_step(const ViewStep<T>& step, Workspace&, Interrupt&) {
  for (Index lane = 0; lane < step.projection.lanes; ++lane) {
    Tally tally{};
    for (Index part = 0; part < step.parts; ++part) tally.merge(tally_of(step, part, lane));
    settle_lane(step, lane, tally);
  }
}

template <class T>
void Scans<T>::step_pixels(const ViewStep<T>& step, Workspace& space, Interrupt& interrupt) {
  const Projection<T>& p = step.projection;
  const Team team = team_of(p, space, interrupt);
  with_lanes<T>(p.lanes, [&](auto lanes) {
    constexpr int W = lanes;
    const auto move = [&](auto... run) {
      if constexpr (W == 1) {
        move_lone_pixels(step, run...);
      } else {
        move_pixels<T, W>(step, run...);
      }
    };
    backproject_lanes<W>(p, team, step.weights.column_sums != Plain, move);
  });
}

template struct Scans<float>;
template struct Scans<double>;

}  // namespace gpuproj
