// One step on a block of several rows: read them, select, gather g, and have x moved.
#pragma once

#include <functional>

#include "columns.h"

namespace gpuproj {

// What a step needs to know of the sweep that it belongs to.
template <int W>
struct Turn {
  Index sweep;
  std::array<bool, W> awake;
};

template <class T, int W>
class BlockStep {
 public:
  using Tallies = std::array<Tally, W>;

  BlockStep(Group<T, W>& group, Scratch& scratch)
      : group_(group), job_(group.job), columns_(group, scratch), parts_(group.team()) {
    if (job_.rule.row_action) return;
    if (job_.rule.select >= Top)
      readings_ = scratch.readings.reserve<Reading>(job_.blocks.longest * W);
    if (job_.rule.select == Top) ranking_ = scratch.ranking.reserve<double>(job_.blocks.longest);
  }

  Tallies operator()(const Turn<W>& turn, Span slots) {
    const bool sparse = is_sparse(job_, group_.member[0], slots);
    team_ = sparse ? 1 : group_.team();
    std::fill(parts_.begin(), parts_.end(), Tallies{});
    const bool apart = team_ > 1 && !job_.banded;
    if (apart) columns_.hand_out_x();
    read(turn, slots);
    if (readings_) gather(slots, choose(slots));
    if (apart) columns_.combine();
    columns_.cover(slots, sparse);
    Tallies tallies = total();
    if (job_.rule.extrapolate) columns_.add_lengths(tallies);
    std::array<double, W> lengths;
    for (int l = 0; l < W; ++l) {
      lengths[l] = turn.awake[l] ? step_length(job_, turn.sweep, tallies[l]) : 0;
    }
    if (!group_.interrupted()) columns_.apply(lengths);
    return tallies;
  }

 private:
  // Calls visit(job, cells, slot, tallies) for the block's slots, on the team's threads. A banded
  // block is cut into two bands for each thread. Only neighbouring bands have columns in common, so
  // the threads can share one g if they take the even bands first, then the odd ones.
  template <class F>
  void for_slots(Span slots, F visit) {
    const int rounds = job_.banded && team_ > 1 ? 2 : 1;
    for (int round = 0; round < rounds && !group_.interrupted(); ++round) {
      in_parallel(team_, [&](int part) GP_FLAT {
        const Span own = share_of(slots, part * rounds + round, team_ * rounds);
        const Job<T> job = job_;  // copies, which no store to g can alias
        const Cells<T, W> cells = group_.cells[part];
        const int* slot_order = job_.slot_order;
        const Index member = group_.member[0];
        const Index ahead = cells.rows_ahead();
        Tallies tallies = parts_[part];
        for (Index s = own.begin; s < own.end && !group_.stopped(s); ++s) {
          if (ahead && s + ahead < own.end) {
            cells.prefetch(
                entries_of(job.matrix, member,
                           row_of(job.blocks, slot_order ? slot_order[s + ahead] : s + ahead)));
          }
          visit(job, cells, slot_order ? slot_order[s] : s, tallies);
        }
        parts_[part] = tallies;
      });
    }
  }

  // Where the selection does not depend on the other rows, g is gathered in the same pass.
  void read(const Turn<W>& turn, Span slots) {
    const Cut cut = cut_of(job_, 0);
    const std::array<Index, W> member = group_.member;
    Reading* const kept = readings_;
    for_slots(slots, [&](const Job<T>& job, const auto& cells, Index slot, Tallies& tallies) {
      const Index i = row_of(job.blocks, slot);
      const Row<T> row = cells.row(entries_of(job.matrix, member[0], i));
      double v[W];
      dot<T, W>(row, cells.x, v);
      const bool counts_anyway = W > 1 || kept || cells.sums || job.weights.normalise;
      if (!counts_anyway && violation_of(job, member[0], i, v[0]) == 0) return;
      Reading own[W];
      for (int l = 0; l < W; ++l) {
        own[l] = read_row(job, member[l], i, v[l], turn.sweep, tallies[l]);
      }
      if (kept) std::copy_n(own, W, kept + (slot - slots.begin) * W);
      T c[W] = {};
      const bool moves = !kept && take(job, slot, own, [&](int) { return cut; }, tallies, c);
      if (cells.sums) return add_with_sums(cells, row, c, moves);
      if (moves) add_row<W>(row, c, cells.g);
    });
  }

  GP_INLINE void add_with_sums(const Cells<T, W>& cells, Row<T> row, const T* c, bool moves) const {
    const bool absolute = job_.weights.column_sums == Absolute;
    if (W == 1 && !cells.layout().is_identity()) {
      return absolute ? add_row_and_sums<Absolute>(row, *c, cells.g)
                      : add_row_and_sums<Nonzero>(row, *c, cells.g);
    }
    if (moves) add_row<W>(row, c, cells.g);
    for (Index k = 0; k < row.size; ++k) {
      const T a = row.values[k];
      cells.sums[row.place(k)] += absolute ? std::abs(a) : transformed(Nonzero, a);
    }
  }

  // Fills c with the row's multiples, and says whether any is not zero.
  template <class Cuts>
  GP_INLINE bool take(const Job<T>& job, Index slot, const Reading* readings, Cuts cuts,
                      Tallies& tallies, T* c) {
    bool moves = false;
    for (int l = 0; l < W; ++l) {
      const bool kept = cuts(l).keeps(readings[l].proximity, slot);
      c[l] = kept ? take_row(job, group_.member[l], slot, readings[l].move, tallies[l]) : 0;
      moves |= c[l] != 0;
    }
    return moves;
  }

  std::array<Cut, W> choose(Span slots) const {
    const Tallies tallies = total();
    std::array<Cut, W> cuts;
    for (int l = 0; l < W; ++l) {
      const bool ranks =
          job_.rule.select == Top && job_.rule.top < slots.size() && !group_.interrupted();
      cuts[l] = ranks ? top_cut(slots, l, tallies[l].peak) : cut_of(job_, tallies[l].peak);
    }
    return cuts;
  }

  // Linear in the block's size.
  Cut top_cut(Span slots, int l, double peak) const {
    const auto proximity = [&](Index s) { return readings_[s * W + l].proximity; };
    double level = peak;
    Index ties = job_.rule.top;
    if (job_.rule.top > 1) {
      for (Index s = 0; s < slots.size(); ++s) ranking_[s] = proximity(s);
      std::nth_element(ranking_, ranking_ + job_.rule.top - 1, ranking_ + slots.size(),
                       std::greater<>());
      level = ranking_[job_.rule.top - 1];
      ties = std::count(ranking_, ranking_ + job_.rule.top, level);
    }
    Index s = 0;
    while (s + 1 < slots.size() && (ties -= proximity(s) == level) > 0) ++s;
    return {level, slots.begin + s};
  }

  void gather(Span slots, const std::array<Cut, W>& cuts) {
    for_slots(slots, [&](const Job<T>& job, const auto& cells, Index slot, Tallies& tallies) {
      T c[W];
      const Reading* readings = readings_ + (slot - slots.begin) * W;
      if (take(job, slot, readings, [&](int l) { return cuts[l]; }, tallies, c)) {
        add_row<W>(cells.row(group_.entries(row_of(job.blocks, slot))), c, cells.g);
      }
    });
  }

  Tallies total() const {
    Tallies tallies = parts_[0];
    for (int part = 1; part < team_; ++part) {
      for (int l = 0; l < W; ++l) tallies[l].merge(parts_[part][l]);
    }
    return tallies;
  }

  Group<T, W>& group_;
  const CpuJob<T>& job_;
  Columns<T, W> columns_;
  std::vector<Tallies> parts_;
  Reading* readings_ = nullptr;  // [slot within the block, lane]
  double* ranking_ = nullptr;
  int team_ = 1;
};

}  // namespace gpuproj
