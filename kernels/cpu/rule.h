// What is done for each row between its two products, across the lanes of a group.
#pragma once

#include <functional>

#include "group.h"

namespace gpuproj {

// Whether the selection needs to have seen the whole block.
inline bool selects_later(const Rule& rule) {
  return rule.select == Top || rule.select == Threshold;
}

// What a step needs to know of the sweep that it belongs to.
template <int W>
struct Turn {
  Index sweep;
  std::array<bool, W> awake;
};

template <int W>
struct Tallies {
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  GP_INLINE TallyOf<V>& from(int lane) { return vectors[lane / N]; }

  Tally of(int lane) const {
    const TallyOf<V>& own = vectors[lane / N];
    const auto pick = [&](V v) { return lane_of(v, lane % N); };
    return {pick(own.peak),   pick(own.largest), pick(own.squares),
            pick(own.shares), pick(own.gain),    pick(own.length)};
  }

  void merge(const Tallies& other) {
    for (int c = 0; c < Lanes<W>::kVectors; ++c) vectors[c].merge(other.vectors[c]);
  }

  typename Lanes<W>::template Each<TallyOf<V>> vectors{};
};

// A hot loop takes a copy, which no store to x or g can alias.
template <class T, int W>
class RowRule {
 public:
  using V = typename Lanes<W>::V;
  static constexpr int N = Lanes<W>::N;

  RowRule(const Group<T, W>& group, Index sweep) : job(group.job), limits(group.limits) {
    const Index matrix = matrix_of(job.matrix, group.member[0]);
    if (job.matrix.offsets32) job.matrix.offsets32 += matrix * job.matrix.m;
    if (job.matrix.offsets64) job.matrix.offsets64 += matrix * job.matrix.m;
    job.weights.norms += matrix * job.matrix.m;
    job.weights.rows += matrix * job.blocks.slots;
    job.matrix.stacked = 0;
    for (int l = 0; l < W; ++l) parameters_[l] = parameter_of(job, group.member[l], sweep);
    for (int l = 0; l < W; ++l) set_cut(l, cut_of(job, 0));
  }

  // Whether every row is projected on with an equal share, as in most methods.
  bool is_plain() const {
    return job.rule.select == All && job.rule.step == Project && !job.rule.by_distance &&
           !job.weights.shares && !job.blocks.rows;
  }

  // Tells the compiler what `is_plain` has found.
  GP_INLINE void assume_plain() {
    job.rule.select = All, job.rule.step = Project, job.rule.by_distance = false;
    job.weights.shares = nullptr, job.blocks.rows = nullptr;
  }

  // Of the N members from `lane` on.
  GP_INLINE ReadingOf<V> read(Index row, int lane, V v, TallyOf<V>& tally) const {
    const auto parameter = [&] { return load<N>(parameters_ + lane); };
    return read_row(job.rule, limits.position(row, lane, v), norm_of(job, 0, row), parameter,
                    tally);
  }

  // Only tallies a row, from its values v.
  template <class Value>
  GP_INLINE void look(Index slot, const Value* v, Tallies<W>& tallies) const {
    const Index row = row_of(job.blocks, slot);
    for (int l = 0; l < W; l += N) read(row, l, load_as<double, N>(v + l), tallies.from(l));
  }

  // From a row's values v to its multiples c, which may take their place. Says whether any is not
  // zero. `kWasSeen` is for a row that `look` has tallied.
  template <bool kWasSeen, class Value>
  GP_INLINE bool take(Index slot, const Value* v, T* c, Tallies<W>& tallies) const {
    const Index row = row_of(job.blocks, slot);
    const double weight = row_weight(job, 0, slot);
    const V share = broadcast<N>(row_share(job, slot)), place = broadcast<N>(double(slot));
    bool moves = false;
    for (int l = 0; l < W; l += N) {
      TallyOf<V> again{};
      const ReadingOf<V> reading =
          read(row, l, load_as<double, N>(v + l), kWasSeen ? again : tallies.from(l));
      V own_share = share, move = reading.move;
      if (kWasSeen || job.rule.select != All) {
        const CutOf<V, V> cut{load<N>(levels_ + l), load<N>(lasts_ + l)};
        const auto kept = cut.keeps(reading.proximity, place);
        own_share = kept ? share : V{}, move = kept ? move : V{};
      }
      const V multiple = take_row(weight, own_share, move, tallies.from(l));
      store<N>(c + l, multiple);
      moves |= any_nonzero(multiple);
    }
    return moves;
  }

  // Settles the selection once the block has been seen. `values` has each slot's v, and `ranking`
  // has room for a proximity of each.
  template <class Value>
  void select(Span slots, const Value* values, const Tallies<W>& tallies, double* ranking) {
    for (int l = 0; l < W; ++l) {
      const double peak = tallies.of(l).peak;
      const bool ranks = job.rule.select == Top && job.rule.top < slots.size();
      set_cut(l, ranks ? top_cut(slots, values, l, peak, ranking) : cut_of(job, peak));
    }
  }

  std::array<double, W> step_lengths(const Turn<W>& turn, const Tallies<W>& tallies) const {
    std::array<double, W> lengths;
    for (int l = 0; l < W; ++l)
      lengths[l] = turn.awake[l] ? step_length(job, turn.sweep, tallies.of(l)) : 0;
    return lengths;
  }

  Job<T> job;  // with the group's own matrix as its only one
  GroupLimits<T, W> limits;

 private:
  void set_cut(int lane, Cut cut) { levels_[lane] = cut.level, lasts_[lane] = cut.last; }

  // Linear in the block's size.
  template <class Value>
  Cut top_cut(Span slots, const Value* values, int lane, double peak, double* ranking) const {
    const auto proximity = [&](Index s) {
      const Index row = row_of(job.blocks, slots.begin + s);
      const Position<double> position{double(values[s * W + lane]),
                                      limits.lower.template at<1>(row, lane),
                                      limits.upper.template at<1>(row, lane)};
      Tally again{};
      const auto unused = [] { return 0.0; };
      return read_row(job.rule, position, norm_of(job, 0, row), unused, again).proximity;
    };
    const Index top = job.rule.top;
    double level = peak;
    Index ties = top;
    if (top > 1) {
      for (Index s = 0; s < slots.size(); ++s) ranking[s] = proximity(s);
      std::nth_element(ranking, ranking + top - 1, ranking + slots.size(), std::greater<>());
      level = ranking[top - 1];
      ties = std::count(ranking, ranking + top, level);
    }
    Index s = 0;
    while (s + 1 < slots.size() && (ties -= proximity(s) == level) > 0) ++s;
    return {level, slots.begin + s};
  }

  double parameters_[W], levels_[W], lasts_[W];
};

}  // namespace gpuproj
