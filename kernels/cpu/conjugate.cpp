// Conjugate gradients on the squared violation, for rows in memory: the steps, and who makes them.
#include <cmath>
#include <tuple>

#include "conjugate_columns.h"
#include "conjugate_rows.h"
#include "kernels.h"

namespace gpuproj {
namespace {

// Where one part of a pass leaves what it has added up.
struct alignas(2 * kCacheLine) Totals {
  std::tuple<double, Slope, Misfit, Steepness, Peak> by_type;
};

// The working memory of the threads that serve one member.
struct Room {
  double* change;              // [row]: q
  double* step;                // [column]: a step that the box has bent
  double* next_gradient;       // [column]
  std::vector<double*> pairs;  // [part][column, 2]
  std::vector<Totals> totals;  // [part]
};

template <class T, bool kWeighted, bool kBoxed>
class Search {
 public:
  Search(const Conjugate<T>& job, Index member, const Team& team, Room& room)
      : job_(job),
        member_(member),
        team_(team),
        room_(room),
        rows_(job, member, room.change, team.interrupt),
        columns_(job, member) {}

  // For the member at this place in the list.
  void run(Index place) {
    const double unit = job_.unit[member_];
    double* largest = job_.history + place * job_.sweeps;
    double* squares = largest + job_.count * job_.sweeps;
    for (Index sweep = 0; sweep < job_.sweeps && !team_.interrupt.raised(); ++sweep) {
      const double length = step();
      const Misfit misfit = move_rows(length);
      const double tilt = turn(length);
      largest[sweep] = misfit.largest * unit;
      squares[sweep] = misfit.squares * unit * unit;
      job_.made[place] = sweep + 1;
      const bool goes_on = largest[sweep] > job_.target[member_] &&
                           misfit.weighted_squares > job_.negligible_squares &&
                           tilt > job_.flat[member_] * std::sqrt(misfit.weighted_squares);
      job_.has_halted[place] = !goes_on;
      if (!goes_on || (sweep % 16 == 15 && team_.interrupt.poll())) return;
    }
  }

 private:
  // Moves x. The rows have then changed by the returned multiple of q.
  double step() {
    const Slope slope = multiply(columns_.direction());
    double length = rows_.are_equalities() ? slope.fall / slope.curvature : best_length(slope);
    if (!(length > 0 && length < kInfinity)) length = 0;
    const double reach = kBoxed ? first_bound() : kInfinity;
    if (length < reach) {
      move_x(columns_.direction(), length);
      return length;
    }
    for (Index tries = job_.most_projections; !team_.interrupt.raised(); --tries) {
      if (tries == 0 || length < reach) length = reach;
      const double promised =
          over(job_.n, [&](Span some, Index) { return columns_.bend(length, some, room_.step); });
      const double gain = gain_of(multiply(room_.step));
      if (length == reach || (gain > 0 && gain >= job_.enough_gain * promised)) break;
      length *= job_.shrinking;
    }
    move_x(room_.step, 1);
    return 1;
  }

  // q = A p, and the slope at the start of that line.
  Slope multiply(const double* p) {
    return over_entries([&](Span some, Index part) {
      if (!rows_.are_equalities()) return rows_.forward(p, some);
      return rows_.forward_and_backward(p, some, cleared_pairs(part));
    });
  }

  // The thread that is about to add to them clears them, which brings them into its own cache.
  double* cleared_pairs(Index part) {
    std::fill_n(room_.pairs[part], 2 * job_.n, 0.0);
    return room_.pairs[part];
  }

  // Newton's method on the fall, which is piecewise linear, within a bracket of its root.
  double best_length(Slope slope) {
    const double enough = job_.enough_search * slope.fall;
    double length = 0, too_short = 0, too_long = kInfinity;
    if (!(slope.fall > 0)) return 0;
    for (Index search = 0; search < job_.most_searches; ++search) {
      length += slope.fall / slope.curvature;
      if (!(length > too_short && length < too_long)) length = (too_short + too_long) / 2;
      slope = over(job_.m, [&](Span some, Index) { return rows_.slope_of_limits(length, some); });
      if (std::abs(slope.fall) <= enough) return length;
      (slope.fall > 0 ? too_short : too_long) = length;
    }
    return too_short;
  }

  // By how much half the weighted squares fall if the rows change by q, which has this slope.
  double gain_of(Slope slope) {
    if (rows_.are_equalities()) return slope.fall - slope.curvature / 2;
    return over(job_.m, [&](Span some, Index) { return rows_.gain_of_limits(some); });
  }

  // The length of the direction at which the first column has surely met its bound.
  double first_bound() {
    const auto speed = [&](Span some, Index) { return columns_.speed_to_bounds(some); };
    return (1 + 1e-15) / over(job_.n, speed).value;
  }

  void move_x(const double* along, double length) {
    team_.split(job_.n, 1, [&](Span some, Index) { columns_.move_x(along, length, some); });
  }

  Misfit move_rows(double length) {
    if (rows_.are_equalities()) {
      return over(job_.m, [&](Span some, Index) { return rows_.move(length, some); });
    }
    return over_entries([&](Span some, Index part) {
      const Misfit misfit = rows_.move(length, some);
      rows_.backward(some, cleared_pairs(part));
      return misfit;
    });
  }

  // Takes the new gradient and the next direction. Returns the tilt.
  double turn(double length) {
    const Steepness now = over(job_.n, [&](Span some, Index) {
      columns_.gather_gradient(room_.pairs, length, some, room_.next_gradient);
      return columns_.take_gradient(room_.next_gradient, some);
    });
    const bool releases = now.leaving > now.inside;
    double& last = job_.steepness[member_];
    const double renewed = std::min(now.renewed, job_.most_renewal * now.inside);
    const double memory = !releases && renewed > 0 && last > 0 ? renewed / last : 0;
    last = releases ? now.inside + now.leaving : now.inside;
    team_.split(job_.n, 1, [&](Span some, Index) { columns_.turn(memory, releases, some); });
    return now.tilt;
  }

  // A pass over vectors, and one over A. work(span, part) gives each part's sums.
  template <class F>
  auto over(Index items, const F& work) {
    return in_parts(items, threads_for(2.0 * items, team_.size), work);
  }
  template <class F>
  auto over_entries(const F& work) {
    return in_parts(job_.m, room_.pairs.size(), work);
  }

  template <class F>
  auto in_parts(Index items, Index parts, const F& work) {
    using Sums = decltype(work(Span{}, 0));
    if (parts == 1) return work(Span{0, items}, 0);
    team_.run(parts, [&](Index part, int) {
      std::get<Sums>(room_.totals[part].by_type) = work(share_of({0, items}, part, parts), part);
    });
    Sums all{};
    for (Index part = 0; part < parts; ++part) all += std::get<Sums>(room_.totals[part].by_type);
    return all;
  }

  const Conjugate<T>& job_;
  const Index member_;
  const Team& team_;
  Room& room_;
  const RowPasses<T, kWeighted> rows_;
  const ColumnPasses<kBoxed> columns_;
};

// For a team whose threads have these buffers, of which `parts` read A.
template <class T>
Room room_for(const Conjugate<T>& job, Scratch* scratch, int threads, int parts) {
  Room room{scratch->values.reserve<double>(job.m), scratch->box.reserve<double>(job.n),
            scratch->momentum.reserve<double>(job.n)};
  room.totals.resize(threads);
  for (int part = 0; part < parts; ++part) {
    room.pairs.push_back(scratch[part].cells.reserve<double>(2 * job.n, Buffer::kHugePages));
  }
  return room;
}

template <class T>
void search_for(const Conjugate<T>& job, Index place, const Team& team, Room& room) {
  const Index member = job.members[place];
  if (job.weights.values) return Search<T, true, false>(job, member, team, room).run(place);
  if (job.low.values) return Search<T, false, true>(job, member, team, room).run(place);
  Search<T, false, false>(job, member, team, room).run(place);
}

}  // namespace

template <class T>
void conjugate(const Conjugate<T>& job, Workspace& space, Interrupt& interrupt) {
  const Index entries = offset_of(job, job.m);
  if (job.shares_rows) {
    const Team team = team_for(entries, space, interrupt);
    const int most = std::min(team.size, most_with_own(job, 2 * job.n * sizeof(double)));
    const int parts = static_cast<int>(std::clamp<Index>(entries / (job.n + 1), 1, most));
    Room room = room_for(job, team.scratch, team.size, parts);
    for (Index place = 0; place < job.count; ++place) search_for(job, place, team, room);
    return;
  }
  const double work = 1.0 * (entries + job.m + job.n) * job.count * job.sweeps;
  const int threads = std::min<Index>(threads_for(work, space.threads()), job.count);
  std::vector<Room> rooms;
  for (int thread = 0; thread < threads; ++thread) {
    rooms.push_back(room_for(job, &space.scratch[thread], 1, 1));
  }
  space.pool.run(job.count, threads, interrupt, [&](Index place, int thread) {
    search_for(job, place, Team{space.pool, &space.scratch[thread], 1, interrupt}, rooms[thread]);
  });
}

GP_FOR_BOTH_TYPES(conjugate, Conjugate);

}  // namespace gpuproj
