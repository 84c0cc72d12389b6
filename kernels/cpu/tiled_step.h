// One step on all the rows, through the tiled copies: forward product, the rule for each row,
// backward product, and the update of each column.
//
// A thread owns the outputs of its part, so there is one x and one g however many threads there
// are.
#pragma once

#include "columns.h"
#include "tiles.h"

namespace gpuproj {

template <class T, int W>
class TiledStep {
 public:
  static Needs needs(const CpuJob<T>&, int) { return {1, false, true}; }

  explicit TiledStep(Group<T, W>& group)
      : group_(group),
        tiles_(*reinterpret_cast<const Tiles*>(group.job.tiles)),
        columns_(group),
        parts_(kPartsPerThread * group.team.size) {
    Scratch& scratch = *group.team.scratch;
    const Index m = group.job.matrix.m;
    rows_ = scratch.values.reserve<T>(m * W, Buffer::kHugePages);
    if (group.job.rule.select == Top) ranking_ = scratch.ranking.reserve<double>(m);
  }

  Tallies<W> operator()(const Turn<W>& turn, Span slots) {
    const Team& team = group_.team;
    const Cells<T, W>& cells = group_.cells;
    std::fill(parts_.begin(), parts_.end(), Tallies<W>{});
    RowRule<T, W> rule(group_, turn.sweep);

    for_outputs(tiles_.forward, [&](Span bands, Span rows, Tallies<W>& tallies) {
      std::fill(rows_ + rows.begin * W, rows_ + rows.end * W, T(0));
      add_product<T, W>(tiles_.forward, bands, cells.x, rows_, team.interrupt);
      if (selects_later(rule.job.rule)) return look(rule, rows, tallies);
      rule.is_plain() ? take<false, true>(rule, rows, tallies) : take<false>(rule, rows, tallies);
    });
    if (selects_later(rule.job.rule) && !team.interrupt.raised()) {
      rule.select(slots, rows_, total(), ranking_);
      for_outputs(tiles_.forward,
                  [&](Span, Span rows, Tallies<W>& tallies) { take<true>(rule, rows, tallies); });
    }

    // An extrapolated step's length depends on all of g. Any other moves x as its g is finished.
    const bool extrapolates = rule.job.rule.extrapolate;
    std::array<double, W> lengths = rule.step_lengths(turn, total());
    for_outputs(tiles_.backward, [&](Span bands, Span columns, Tallies<W>& tallies) {
      add_product<T, W>(tiles_.backward, bands, rows_, cells.g(), team.interrupt);
      if (team.interrupt.raised()) return;
      extrapolates ? columns_.add_lengths({columns}, tallies) : columns_.apply({columns}, lengths);
    });
    if (extrapolates) {
      lengths = rule.step_lengths(turn, total());
      for_outputs(tiles_.backward,
                  [&](Span, Span columns, Tallies<W>&) { columns_.apply({columns}, lengths); });
    }
    return total();
  }

 private:
  static constexpr int kPartsPerThread = 2;

  // Calls work(bands, their outputs, tallies). With a single tile there is nothing to gain from
  // many bands at once, and one band's outputs are still in cache for what follows the product.
  template <class F>
  void for_outputs(const TiledCopy& copy, const F& work) {
    group_.team.run(parts_.size(), [&](Index part, int) {
      const Span own = copy.share(part, parts_.size());
      const Index at_once = copy.tiles > 1 ? own.size() : 1;
      for (Index first = own.begin; first < own.end && !group_.team.interrupt.raised();
           first += at_once) {
        const Span bands{first, first + at_once};
        work(bands, copy.outputs_of(bands), parts_[part]);
      }
    });
  }

  GP_HOT void look(const RowRule<T, W> rule, Span rows, Tallies<W>& total) const {
    Tallies<W> tallies = total;
    for (Index i = rows.begin; i < rows.end; ++i) rule.look(i, rows_ + i * W, tallies);
    total = tallies;
  }

  template <bool kWasSeen, bool kIsPlain = false>
  GP_HOT void take(RowRule<T, W> rule, Span rows, Tallies<W>& total) const {
    rule.job.blocks.rows = nullptr;  // tells the compiler that a job on tiles lists no rows
    if (kIsPlain) rule.assume_plain();
    T* const values = rows_;
    Tallies<W> tallies = total;
    for (Index i = rows.begin; i < rows.end; ++i) {
      rule.template take<kWasSeen>(i, values + i * W, values + i * W, tallies);
    }
    total = tallies;
  }

  Tallies<W> total() const {
    Tallies<W> tallies;
    for (const Tallies<W>& part : parts_) tallies.merge(part);
    return tallies;
  }

  Group<T, W>& group_;
  const Tiles& tiles_;
  Columns<T, W> columns_;
  std::vector<Tallies<W>> parts_;
  T* rows_;  // [row, lane]: v = A x, and then the multiples that go into g
  double* ranking_ = nullptr;
};

}  // namespace gpuproj
