// One step on a block of several rows: read them, select, gather g, and move x.
#pragma once

#include <functional>

#include "group.h"

namespace gpuproj {

// What a step needs to know of the sweep that it belongs to.
template <int W>
struct Turn {
  Index sweep;
  std::array<double, W> parameter;
  std::array<bool, W> awake;
};

template <class T, int W>
class BlockStep {
 public:
  using Tallies = std::array<Tally, W>;

  BlockStep(Group<T, W>& group, Scratch& scratch)
      : group_(group), job_(group.job), parts_(group.team()) {
    if (job_.row_action) return;
    if (job_.select >= Top) readings_ = scratch.readings.reserve<Reading>(job_.longest * W);
    if (job_.select == Top) ranking_ = scratch.ranking.reserve<double>(job_.longest);
    if (job_.blocks > 1) {
      touched_ = scratch.touched.reserve<int>(job_.n);
      marks_ = scratch.marks.reserve<bool>(job_.n);
      std::fill_n(marks_, job_.n, false);
    }
  }

  Tallies operator()(const Turn<W>& turn, Span slots) {
    sparse_ = is_sparse(job_, group_.member[0], slots);
    team_ = sparse_ ? 1 : group_.team();
    std::fill(parts_.begin(), parts_.end(), Tallies{});
    in_parallel(team_, [&](int part) { read(turn, slots, part); });
    if (readings_) {
      const std::array<Cut, W> cuts = choose(slots);
      in_parallel(team_, [&](int part) { gather(slots, cuts, part); });
    }
    if (team_ > 1) in_parallel(team_, [&](int part) { combine(part); });
    if (sparse_) list_columns(slots);
    Tallies tallies = total();
    if (job_.extrapolate) add_lengths(tallies);
    std::array<double, W> lengths;
    for (int l = 0; l < W; ++l) {
      lengths[l] = turn.awake[l] ? step_length(job_, turn.sweep, tallies[l]) : 0;
    }
    in_parallel(team_, [&](int part) { apply(lengths, part); });
    return tallies;
  }

 private:
  // Calls visit(slot) for this thread's share of the block.
  template <class F>
  GP_INLINE void for_slots(Span slots, int part, F visit) {
    const Span own = share_of(slots, part, team_);
    for (Index s = own.begin; s < own.end && !group_.stopped(s); ++s) {
      visit(job_.walk ? job_.walk[s] : s);
    }
  }

  // Where the selection does not depend on the other rows, g is gathered in the same pass.
  void read(const Turn<W>& turn, Span slots, int part) {
    const Cells<T, W> cells = group_.cells[part];
    for (Index j = 0; part > 0 && j < job_.n; ++j) {
      std::copy_n(group_.x(j), W, cells.x + cells.place(j) * W);
    }
    Tallies tallies{};
    const Cut cut = cut_of(job_, 0);
    for_slots(slots, part, [&](Index slot) {
      const Index i = row_of(job_, slot);
      const Row<T> row = cells.row(group_.entries(i));
      double v[W];
      dot<T, W>(row, cells.x, v);
      Reading own[W], *readings = readings_ ? readings_ + (slot - slots.begin) * W : own;
      for (int l = 0; l < W; ++l) {
        readings[l] = read_row(job_, group_.member[l], i, v[l], turn.parameter[l], tallies[l]);
      }
      if (cells.sums) add_sums(row, cells.sums);
      T c[W];
      if (!readings_ && take(slot, own, [&](int) { return cut; }, tallies, c)) {
        add_row<W>(row, c, cells.g);
      }
    });
    parts_[part] = tallies;
  }

  GP_INLINE void add_sums(Row<T> row, T* __restrict sums) const {
    const auto add = [&](Index entries) {
#pragma GCC unroll 4
      for (Index k = 0; k < row.size; ++k) {
        sums[row.place(k)] += transformed(entries, row.values[k]);
      }
    };
    job_.column_sums == Absolute ? add(Absolute) : add(Nonzero);
  }

  // Fills c with the row's multiples, and says whether any is not zero.
  template <class Cuts>
  GP_INLINE bool take(Index slot, const Reading* readings, Cuts cuts, Tallies& tallies, T* c) {
    bool moves = false;
    for (int l = 0; l < W; ++l) {
      const bool kept = cuts(l).keeps(readings[l].proximity, slot);
      c[l] = kept ? take_row(job_, group_.member[l], slot, readings[l].move, tallies[l]) : 0;
      moves |= c[l] != 0;
    }
    return moves;
  }

  std::array<Cut, W> choose(Span slots) const {
    const Tallies tallies = total();
    std::array<Cut, W> cuts;
    for (int l = 0; l < W; ++l) {
      const bool ranks = job_.select == Top && job_.top < slots.size() && !group_.interrupted();
      cuts[l] = ranks ? top_cut(slots, l, tallies[l].peak) : cut_of(job_, tallies[l].peak);
    }
    return cuts;
  }

  // Linear in the block's size.
  Cut top_cut(Span slots, int l, double peak) const {
    const auto proximity = [&](Index s) { return readings_[s * W + l].proximity; };
    double level = peak;
    Index ties = job_.top;
    if (job_.top > 1) {
      for (Index s = 0; s < slots.size(); ++s) ranking_[s] = proximity(s);
      std::nth_element(ranking_, ranking_ + job_.top - 1, ranking_ + slots.size(),
                       std::greater<>());
      level = ranking_[job_.top - 1];
      ties = std::count(ranking_, ranking_ + job_.top, level);
    }
    Index s = 0;
    while (s + 1 < slots.size() && (ties -= proximity(s) == level) > 0) ++s;
    return {level, slots.begin + s};
  }

  void gather(Span slots, const std::array<Cut, W>& cuts, int part) {
    if (group_.interrupted()) return;
    const Cells<T, W> cells = group_.cells[part];
    Tallies tallies = parts_[part];
    for_slots(slots, part, [&](Index slot) {
      T c[W];
      const Reading* readings = readings_ + (slot - slots.begin) * W;
      if (take(slot, readings, [&](int l) { return cuts[l]; }, tallies, c)) {
        add_row<W>(cells.row(group_.entries(row_of(job_, slot))), c, cells.g);
      }
    });
    parts_[part] = tallies;
  }

  // Moves the other threads' sums into the first thread's.
  void combine(int part) {
    const Cells<T, W> first = group_.cells[0];
    const auto drain = [](T& from, T& into) { into += from, from = 0; };
    for (int other = 1; other < team_; ++other) {
      const Cells<T, W> cells = group_.cells[other];
      for_columns(part, team_, [&](Index, Index at) {
        for (int l = 0; l < W; ++l) drain(cells.g[at * W + l], first.g[at * W + l]);
        if (cells.sums) drain(cells.sums[at], first.sums[at]);
      });
    }
  }

  Tallies total() const {
    Tallies tallies = parts_[0];
    for (int part = 1; part < team_; ++part) {
      for (int l = 0; l < W; ++l) tallies[l].merge(parts_[part][l]);
    }
    return tallies;
  }

  // A small block costs in proportion to its entries, never to n.
  void list_columns(Span slots) {
    columns_ = 0;
    for (Index s = slots.begin; s < slots.end; ++s) {
      const Span row = group_.entries(row_of(job_, s));
      for (Index k = row.begin; k < row.end; ++k) {
        const int j = column_of(job_, row, k);
        if (!marks_[j]) marks_[j] = true, touched_[columns_++] = j;
      }
    }
    for (Index c = 0; c < columns_; ++c) marks_[touched_[c]] = false;
  }

  // Calls visit(column, place) for a share of the columns that the block may have touched.
  template <class F>
  GP_INLINE void for_columns(int part, int parts, F visit) const {
    const Cells<T, W> cells = group_.cells[0];
    const Span own = share_of({0, sparse_ ? columns_ : job_.n}, part, parts);
    for (Index c = own.begin; c < own.end; ++c) {
      const Index j = sparse_ ? touched_[c] : c;
      visit(j, cells.place(j));
    }
  }

  void add_lengths(Tallies& tallies) const {
    const Cells<T, W>& cells = group_.cells[0];
    for_columns(0, 1, [&](Index j, Index at) {
      const double d = column_weight(job_, group_.member[0], j, cells.sums ? cells.sums[at] : T(0));
      for (int l = 0; l < W; ++l) tallies[l].length += d * cells.g[at * W + l] * cells.g[at * W + l];
    });
  }

  // x <- Q(x + length D g), which leaves g and the sums zero for the next step.
  void apply(const std::array<double, W> lengths, int part) {
    if (group_.interrupted()) return;
    const Cells<T, W> cells = group_.cells[0];
    const Job<T> job = job_;
    const std::array<Index, W> member = group_.member;
    const bool one_clip = job.low && !job.reflect && !job.low_stride && !job.high_stride;
    for_columns(part, team_, [&](Index j, Index at) {
      const double d = column_weight(job, member[0], j, cells.sums ? cells.sums[at] : T(0));
      T *x = cells.x + at * W, *g = cells.g + at * W, moved[W];
      for (int l = 0; l < W; ++l) moved[l] = x[l] + T(lengths[l] * d * g[l]);
      if (one_clip) {
        for (int l = 0; l < W; ++l) moved[l] = clip(moved[l], job.low[j], job.high[j]);
      } else if (job.low) {
        for (int l = 0; l < W; ++l) moved[l] = confine(job, member[l], j, moved[l], job.reflect);
      }
      std::copy_n(moved, W, x);
      std::fill_n(g, W, T(0));
      if (cells.sums) cells.sums[at] = 0;
    });
  }

  Group<T, W>& group_;
  const CpuJob<T>& job_;
  std::vector<Tallies> parts_;
  Reading* readings_ = nullptr;  // [slot within the block, lane]
  double* ranking_ = nullptr;
  int* touched_ = nullptr;
  bool* marks_ = nullptr;
  Index columns_ = 0;
  int team_ = 1;
  bool sparse_ = false;
};

}  // namespace gpuproj
