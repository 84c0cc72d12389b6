// Members that share a matrix travel in groups, one to a SIMD lane.
#include <cmath>
#include <vector>

#include "kernels.h"
#include "simd.h"

namespace gpuproj {
namespace {

constexpr int kLanes = kRegisterBytes / sizeof(double);
constexpr int kFewestForLanes = 2;  // members

// A row of A, and its products with vectors of any number of lanes.
template <class T, bool kIsDense>
class Line {
 public:
  GP_INLINE Line(const Csr<T>& a, Index member, Index row) {
    const Span entries = entries_of(a, member, row);
    values_ = a.values + entries.begin;
    columns_ = kIsDense ? nullptr : a.columns + entries.begin;
    size_ = entries.size();
  }

  template <class V>
  GP_INLINE V dot(const V* x) const {
    V even{}, odd{};
    if constexpr (kIsDense && std::is_same_v<V, double>) {
#pragma omp simd reduction(+ : even)
      for (Index k = 0; k < size_; ++k) even += value(k) * x[k];
    } else {
      for (Index k = 0; k + 1 < size_; k += 2) {
        even += value(k) * x[column(k)];
        odd += value(k + 1) * x[column(k + 1)];
      }
      if (size_ % 2) even += value(size_ - 1) * x[column(size_ - 1)];
    }
    return even + odd;
  }

  template <class V>
  GP_INLINE void add_to(V* sum, V factor) const {
    if constexpr (kIsDense && std::is_same_v<V, double>) {
#pragma omp simd
      for (Index k = 0; k < size_; ++k) sum[k] += value(k) * factor;
    } else {
#pragma GCC unroll 2
      for (Index k = 0; k < size_; ++k) sum[column(k)] += value(k) * factor;
    }
  }

 private:
  GP_INLINE double value(Index k) const { return values_[k]; }
  GP_INLINE Index column(Index k) const { return kIsDense ? k : columns_[k]; }

  const T* values_;
  const int* columns_;
  Index size_;
};

template <class T, int W>
class Group {
  using V = Vector<double, W>;

  // What some rows add up to in one sweep.
  struct Sums {
    V largest{}, squares{}, miss{};
    V opposition{}, length{};  // weighted by the steps
  };

 public:
  // In doubles, for a group whose rows are cut into so many parts.
  static Index size_for(const Ascent<T>& job, int parts) {
    const Index own_limits = job.lower.stride + job.upper.stride;
    return W * (2 * job.m + own_limits + (6 + parts) * job.n + parts * sizeof(Sums) / sizeof(V));
  }

  // Of the members at some places in the job's list. Lanes that are left over repeat the last.
  Group(const Ascent<T>& job, Span places, int parts, double* memory)
      : job_(job), places_(places), parts_(parts), free_(reinterpret_cast<V*>(memory)) {
    now_ = lanes_of({job.multipliers, job.m}, job.m);
    earlier_ = lanes_of({job.earlier_multipliers, job.m}, job.m);
    lower_ = job.lower.stride ? lanes_of(job.lower, job.m) : nullptr;
    upper_ = job.upper.stride ? lanes_of(job.upper, job.m) : nullptr;
    points_ = lanes_of(job.points, job.n);
    low_ = job.low.values ? lanes_of(job.low, job.n) : nullptr;
    high_ = job.low.values ? lanes_of(job.high, job.n) : nullptr;
    pull_ = lanes_of({job.pull, job.n}, job.n);
    earlier_pull_ = lanes_of({job.earlier_pull, job.n}, job.n);
    x_ = take(job.n);
    shares_ = take(parts * job.n);
    sums_ = reinterpret_cast<Sums*>(free_);
    for (int lane = 0; lane < W; ++lane) {
      lanes(&momentum_)[lane] = job.momentum[member_in(lane)];
      lanes(&stride_)[lane] = job.stride[member_in(lane)];
      lanes(&longest_stride_)[lane] = job.longest_stride[member_in(lane)];
    }
  }

  // A member is stored as soon as it halts, so its end does not depend on the others'.
  void run(const Team& team) {
    Index running = places_.size();
    for (Index sweep = 0; running && sweep < job_.sweeps; ++sweep) {
      const Sums sums = advance(team);
      if (team.interrupt.poll()) return;
      for (int lane = 0; lane < places_.size(); ++lane) {
        const Index place = places_.begin + lane;
        if (job_.has_halted[place]) continue;
        job_.has_halted[place] = report(lane, sweep, sums);
        if (job_.has_halted[place] || sweep + 1 == job_.sweeps) put_back(lane);
        running -= job_.has_halted[place];
      }
    }
  }

 private:
  static double* lanes(V* vectors) { return reinterpret_cast<double*>(vectors); }
  Index member_in(int lane) const {
    return job_.members[std::min(places_.begin + lane, places_.end - 1)];
  }

  V* take(Index size) {
    free_ += size;
    return free_ - size;
  }

  V* lanes_of(const PerMember& array, Index size) {
    V* vectors = take(size);
    for (int lane = 0; lane < W; ++lane) {
      const double* row = row_for(array, member_in(lane));
      for (Index k = 0; k < size; ++k) lanes(vectors)[k * W + lane] = row[k];
    }
    return vectors;
  }

  void put_back(int lane) {
    const auto put = [&](V* vectors, double* array, Index size) {
      double* row = array + member_in(lane) * size;
      for (Index k = 0; k < size; ++k) row[k] = lanes(vectors)[k * W + lane];
    };
    put(now_, job_.multipliers, job_.m);
    put(earlier_, job_.earlier_multipliers, job_.m);
    put(pull_, job_.pull, job_.n);
    put(earlier_pull_, job_.earlier_pull, job_.n);
    put(x_, job_.x, job_.n);
    put(&momentum_, job_.momentum, 1);
    put(&stride_, job_.stride, 1);
  }

  // Says whether the member halts.
  bool report(int lane, Index sweep, const Sums& sums) {
    const Index place = places_.begin + lane, member = member_in(lane);
    const double largest = lane_of(sums.largest, lane), squares = lane_of(sums.squares, lane);
    job_.made[place] = sweep + 1;
    job_.history[place * job_.sweeps + sweep] = largest;
    job_.history[(job_.count + place) * job_.sweeps + sweep] = squares;
    job_.miss[member] = std::isnan(squares) ? squares : lane_of(sums.miss, lane);
    const bool is_near = job_.miss[member] <= job_.target[member];
    return (is_near && largest <= job_.largest_allowed) || std::isnan(squares);
  }

  GP_HOT Sums advance(const Team& team) {
    for (Index j = 0; j < job_.n; ++j) {
      const V free = points_[j] - carried_on(pull_[j], earlier_pull_[j], momentum_);
      x_[j] = low_ ? clip(free, low_[j], high_[j]) : free;
    }
    team.run(parts_, [&](Index part, int) {
      if (job_.columns) return run_part<false>(part, team.interrupt);
      run_part<true>(part, team.interrupt);
    });
    const Sums sums = join_parts();
    adapt_stride(take_new_pull() / (stride_ * sums.length));
    std::swap(now_, earlier_);
    momentum_ = sums.opposition > 0 ? V{} : V{} + 1;
    return sums;
  }

  // Gives the square of its distance from the pull that made x.
  GP_INLINE V take_new_pull() {
    V square{};
    for (Index j = 0; j < job_.n; ++j) {
      const V change = shares_[j] - carried_on(pull_[j], earlier_pull_[j], momentum_);
      square += change * change;
      earlier_pull_[j] = shares_[j];
    }
    std::swap(pull_, earlier_pull_);
    return square;
  }

  GP_INLINE void adapt_stride(V curvature) {
    const V cut = job_.curvature_after_a_cut / curvature, growth = broadcast<W>(job_.growth);
    stride_ *= curvature > job_.most_curvature ? cut : growth;
    stride_ = clip(stride_, V{} + 1, longest_stride_);
  }

  // In two passes, so that x and the pull each have the first-level cache to themselves.
  template <bool kIsDense>
  void run_part(Index part, Interrupt& interrupt) {
    const Span rows = share_of({0, job_.m}, part, parts_);
    sums_[part] = step<kIsDense>(rows, interrupt);
    gather_pull<kIsDense>(rows, shares_ + part * job_.n, interrupt);
  }

  // Into the first.
  GP_INLINE Sums join_parts() {
    Sums sums = sums_[0];
    for (int part = 1; part < parts_; ++part) {
      for (Index j = 0; j < job_.n; ++j) shares_[j] += shares_[part * job_.n + j];
      sums.largest = larger(sums.largest, sums_[part].largest);
      sums.miss = larger(sums.miss, sums_[part].miss);
      sums.squares += sums_[part].squares;
      sums.opposition += sums_[part].opposition;
      sums.length += sums_[part].length;
    }
    return sums;
  }

  // The new multipliers of some rows take the place of the earlier ones.
  template <bool kIsDense>
  GP_HOT Sums step(Span rows, Interrupt& interrupt) const {
    const Ascent<T> job = job_;
    const Index member = member_in(0);
    const double *steps = row_for(job.steps, member), *inverse = row_for(job.inverse_norms, member);
    const V *now = now_, *x = x_, *lowers = lower_, *uppers = upper_;
    V* earlier = earlier_;
    const V momentum = momentum_, stride = stride_, inverse_stride = 1 / stride;
    V largest{}, squares{}, miss{}, opposition{}, length{};
    for (Index i = rows.begin; i < rows.end && !interrupt.poll(i - rows.begin); ++i) {
      const V lower = lowers ? lowers[i] : broadcast<W>(job.lower.values[i]);
      const V upper = uppers ? uppers[i] : broadcast<W>(job.upper.values[i]);
      const V multiplier = now[i], ahead = carried_on(multiplier, earlier[i], momentum);
      const V value = Line<T, kIsDense>(job, member, i).dot(x);
      const auto [stepped, residual] =
          RowStep<V>(ahead, value, lower, upper, stride, inverse_stride);
      const V size = larger(residual, -residual), weighted = steps[i] * residual;
      earlier[i] = stepped;
      largest = larger(size, largest);
      miss = larger(size * inverse[i], miss);
      squares += residual * residual;
      opposition += weighted * (multiplier - stepped);
      length += weighted * residual;
    }
    return {largest, squares, miss, opposition, length};
  }

  // Those rows' share of the new pull.
  template <bool kIsDense>
  GP_HOT void gather_pull(Span rows, V* share, Interrupt& interrupt) const {
    const Ascent<T> job = job_;
    const Index member = member_in(0);
    const double* steps = row_for(job.steps, member);
    const V* stepped = earlier_;
    std::fill_n(share, job.n, V{});
    for (Index i = rows.begin; i < rows.end && !interrupt.poll(i - rows.begin); ++i) {
      if (!any_nonzero(stepped[i])) continue;
      Line<T, kIsDense>(job, member, i).add_to(share, steps[i] * stepped[i]);
    }
  }

  const Ascent<T>& job_;
  const Span places_;
  const int parts_;
  V* free_;
  V *now_, *earlier_, *lower_, *upper_;  // the limits are null if the members share them
  V *points_, *low_, *high_, *pull_, *earlier_pull_, *x_;
  V* shares_;  // of the pull, from each part of the rows
  Sums* sums_;
  V momentum_, stride_, longest_stride_;
};

// The threads take whole groups, or share the rows of each if there are too few.
template <class T, int W>
void ascend_in_groups(const Ascent<T>& job, Workspace& space, Interrupt& interrupt) {
  const Index groups = (job.count + W - 1) / W, entries = offset_of(job, job.m);
  const Index most_parts = most_with_own(job, W * job.n * sizeof(double));
  const int sharing = threads_for(entries, std::min<Index>(space.threads(), most_parts));
  const int parts = groups >= sharing ? 1 : sharing;
  const int side_by_side = parts > 1 ? 1 : std::min<Index>(groups, space.threads());
  std::vector<double*> memory;
  for (int thread = 0; thread < side_by_side; ++thread) {
    memory.push_back(
        space.scratch[thread].cells.reserve<double>(Group<T, W>::size_for(job, parts)));
  }
  const Team on_rows{space.pool, space.scratch.data(), parts, interrupt};
  const auto run = [&](Index group, int thread) {
    const Span places{group * W, std::min(group * W + W, job.count)};
    Group<T, W>(job, places, parts, memory[thread]).run(on_rows);
  };
  if (side_by_side > 1) return space.pool.run(groups, side_by_side, interrupt, run);
  for (Index group = 0; group < groups && !interrupt.raised(); ++group) run(group, 0);
}

}  // namespace

template <class T>
void ascend(const Ascent<T>& job, Workspace& space, Interrupt& interrupt) {
  const bool uses_lanes = !job.stacked && job.count >= kFewestForLanes;
  (uses_lanes ? ascend_in_groups<T, kLanes> : ascend_in_groups<T, 1>)(job, space, interrupt);
}

GP_FOR_BOTH_TYPES(ascend, Ascent);

}  // namespace gpuproj
