// One step on a block of several rows of CSR: read them, select, add up g, and have x moved.
#pragma once

#include "columns.h"

namespace gpuproj {

template <class T, int W>
class BlockStep {
 public:
  static Needs needs(const CpuJob<T>& job, int team) {
    const int copies_of_g = job.banded_team == team ? 1 : team;  // see for_bands
    return {copies_of_g, job.weights.column_sums != Plain};
  }

  explicit BlockStep(Group<T, W>& group)
      : group_(group), job_(group.job), columns_(group), parts_(group.team.size) {
    Scratch& scratch = *group.team.scratch;
    if (selects_later(job_.rule)) values_ = scratch.values.reserve<double>(job_.blocks.longest * W);
    if (job_.rule.select == Top) ranking_ = scratch.ranking.reserve<double>(job_.blocks.longest);
    if (job_.blocks.count == 1) return;
    touched_ = scratch.touched.reserve<int>(job_.matrix.n);
    marks_ = scratch.marks.reserve<bool>(job_.matrix.n);
    std::fill_n(marks_, job_.matrix.n, false);
  }

  Tallies<W> operator()(const Turn<W>& turn, Span slots) {
    const bool sparse = is_sparse(job_, group_.member[0], slots);
    team_ = sparse ? 1 : group_.team.size;
    std::fill_n(parts_.begin(), team_, Tallies<W>{});
    RowRule<T, W> rule(group_, turn.sweep);
    if (selects_later(job_.rule)) {
      for_bands<kLook>(rule, slots);
      if (group_.team.interrupt.raised()) return {};
      rule.select(slots, values_, total(), ranking_);
      for_bands<kTake>(rule, slots);
    } else if (rule.is_plain() && group_.readers[0].is_plain_sparse() && !group_.cells.sums()) {
      for_bands<kPlain>(rule, slots);
    } else {
      for_bands<kLookAndTake>(rule, slots);
    }

    // A sparse block's cost goes with its entries, never with n.
    const ColumnSet columns = sparse ? touched_by(slots) : ColumnSet{{0, job_.matrix.n}};
    const auto for_columns = [&](auto work) {
      group_.team.run(team_, [&](Index part, int) {
        work(ColumnSet{share_of(columns.span, part, team_), columns.list}, part);
      });
    };
    const bool combines = team_ > 1 && group_.cells.copies() > 1;
    if (job_.rule.extrapolate) {
      for_columns([&](ColumnSet own, Index part) {
        if (combines) columns_.combine(own.span);
        columns_.add_lengths(own, parts_[part]);
      });
    }
    const Tallies<W> tallies = total();
    if (group_.team.interrupt.raised()) return tallies;
    const std::array<double, W> lengths = rule.step_lengths(turn, tallies);
    for_columns([&](ColumnSet own, Index) {
      if (combines && !job_.rule.extrapolate) columns_.combine(own.span);
      columns_.apply(own, lengths);
    });
    return tallies;
  }

 private:
  // Where the selection does not depend on the other rows, one pass does it all. A short row is
  // mostly the work around its two loops, so the plain case of that pass is compiled apart.
  enum Pass { kLookAndTake, kPlain, kLook, kTake };

  // A banded block is cut into two bands for each thread. Only neighbouring bands have columns in
  // common, so the threads can share one g if they take the even bands first, then the odd ones.
  template <Pass kPass>
  void for_bands(const RowRule<T, W>& rule, Span slots) {
    const int rounds = team_ > 1 && group_.cells.copies() == 1 ? 2 : 1;
    for (int round = 0; round < rounds; ++round) {
      group_.team.run(team_, [&](Index part, int thread) {
        const Span own = share_of(slots, part * rounds + round, team_ * rounds);
        run_band<kPass>(rule, group_.readers[thread], own, slots.begin, rounds == 1 ? part : 0,
                        parts_[part]);
      });
    }
  }

  template <Pass kPass>
  GP_HOT void run_band(RowRule<T, W> rule, RowReader<T, W> reader, Span slots, Index first_slot,
                       Index copy, Tallies<W>& total) const {
    constexpr bool kIsOnlyPass = kPass == kLookAndTake || kPass == kPlain;
    if (kPass == kPlain) rule.assume_plain(), reader.assume_plain_sparse();
    const Job<T>& job = rule.job;
    const Cells<T, W> cells = group_.cells;
    T* const g = cells.g(copy);
    T* const sums = kPass == kTake || kPass == kPlain ? nullptr : cells.sums(copy);
    const auto entries_at = [&](Index slot) {
      return entries_of(job.matrix, 0, row_of(job.blocks, slot));
    };
    Interrupt& interrupt = group_.team.interrupt;
    Tallies<W> tallies = total;
    for (Index slot = slots.begin; slot < slots.end && !interrupt.poll(slot); ++slot) {
      double own[W], *const v = kIsOnlyPass ? own : values_ + (slot - first_slot) * W;
      T c[W];
      if constexpr (kPass == kTake) {
        if (rule.template take<true>(slot, v, c, tallies))
          add_row<W>(reader.row(entries_at(slot)), c, g);
        continue;
      }
      const Span entries = entries_at(slot);
      if (!job.blocks.rows) {
        reader.prefetch_after(entries);
      } else if (slot + reader.rows_ahead < slots.end) {
        reader.prefetch(entries_at(slot + reader.rows_ahead));
      }
      if (W > 1 && reader.is_x_far && slot + 1 < slots.end) reader.prefetch_x(entries_at(slot + 1));
      const Row<T> row = reader.row(entries);
      dot<T, W>(row, cells.x, v);
      bool moves = false;
      if (kPass == kLook) rule.look(slot, v, tallies);
      if (kIsOnlyPass) moves = rule.template take<false>(slot, v, c, tallies);
      const bool absolute = job.weights.column_sums == Absolute;
      if (W == 1 && sums && cells.layout.pitch > 1) {
        const T multiple = moves ? c[0] : 0;
        absolute ? add_row_and_sums<Absolute>(row, multiple, g)
                 : add_row_and_sums<Nonzero>(row, multiple, g);
        continue;
      }
      if (moves) add_row<W>(row, c, g);
      if (!sums) continue;
      const Row<T> by_column{row.values, job.matrix.columns ? row.places : nullptr, row.size};
      absolute ? add_to_sums<Absolute>(by_column, sums) : add_to_sums<Nonzero>(by_column, sums);
    }
    total = tallies;
  }

  ColumnSet touched_by(Span slots) const {
    Index count = 0;
    for (Index s = slots.begin; s < slots.end; ++s) {
      const Span row = group_.entries(row_of(job_.blocks, s));
      for (Index k = row.begin; k < row.end; ++k) {
        const int j = column_of(job_.matrix, row, k);
        if (!marks_[j]) marks_[j] = true, touched_[count++] = j;
      }
    }
    for (Index k = 0; k < count; ++k) marks_[touched_[k]] = false;
    return {{0, count}, touched_};
  }

  Tallies<W> total() const {
    Tallies<W> tallies = parts_[0];
    for (int part = 1; part < team_; ++part) tallies.merge(parts_[part]);
    return tallies;
  }

  Group<T, W>& group_;
  const CpuJob<T>& job_;
  Columns<T, W> columns_;
  std::vector<Tallies<W>> parts_;
  double* values_ = nullptr;  // [slot within the block, lane]: v, until the selection is settled
  double* ranking_ = nullptr;
  int* touched_ = nullptr;
  bool* marks_ = nullptr;
  int team_ = 1;
};

}  // namespace gpuproj
