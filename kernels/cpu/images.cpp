// The kernels for scans that work pixel by pixel.
#include "scans.h"
#include "smear.h"

namespace gpuproj {
namespace {

// Calls visit(number, line, whether it is of a volume) for each line of a stack.
template <class T, class F>
void for_lines(const Stack<T>& stack, Workspace& space, Interrupt& interrupt, F visit) {
  const Index lines = stack.count * stack.planes * stack.rows;
  const Team team = team_for(1.0 * lines * stack.columns, space, interrupt);
  team.split(lines, stack.columns, [&](Span own, Index) {
    for (Index number = own.begin; number < own.end && !interrupt.poll(number); ++number) {
      const Line line = line_of(stack, number);
      stack.planes > 1 ? visit(number, line, std::true_type())
                       : visit(number, line, std::false_type());
    }
  });
}

// Calls visit(column, neighbours) along a line. The calls must not depend on each other.
template <class T, class F>
GP_INLINE void for_pixels(const Stack<T>& stack, const Line& line, F visit) {
  const Index last = stack.columns - 1;
  const Neighbours first = neighbours_in(stack, line, 0);
  const Index before = first.before, behind = first.behind, up = first.up, down = first.down;
  visit(0, first);
#pragma omp simd
  for (Index column = 1; column < last; ++column) {
    visit(column, Neighbours{before, behind, up, down, -1, 1});
  }
  if (last > 0) visit(last, neighbours_in(stack, line, last));
}

// Puts a line back into the box.
template <class T>
GP_INLINE void confine_line(const Stack<T>& stack, Index number, const Line& line) {
  if (!stack.box.low) return;
  const Index columns = stack.columns, first = place_in_box(stack, line);
  const T* low = stack.box.low + line.member * stack.box.low_stride + first;
  const T* high = stack.box.high + line.member * stack.box.high_stride + first;
  T* x = stack.x + number * columns;
#pragma omp simd
  for (Index at = 0; at < columns; ++at) x[at] = clip(x[at], low[at], high[at]);
}

template <class T>
GP_INLINE double sum_of_squares(const T* values, Index count) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (Index at = 0; at < count; ++at) sum += double(values[at]) * values[at];
  return sum;
}

// Of a square as wide as a vector. Each round takes the values in even places, then those in odd.
template <class T, class From, class To>
GP_INLINE void transpose(From line_in, To line_out) {
  constexpr int N = Simd<T>::N;
  const auto evens = 2 * convert<typename Simd<T>::Whole, N>(Simd<T>::counting());
  alignas(64) T squares[2][N * N];
  T *square = squares[0], *next = squares[1];
#pragma GCC unroll 16
  for (int line = 0; line < N; ++line) store<N>(square + line * N, load<N>(line_in(line)));
#pragma GCC unroll 4
  for (int done = 1; done < N; done *= 2, std::swap(square, next)) {
#pragma GCC unroll 8
    for (int pair = 0; pair < N / 2; ++pair) {
      store<N>(next + pair * N, Simd<T>::pick_of_two(square + 2 * pair * N, evens));
      store<N>(next + (N / 2 + pair) * N, Simd<T>::pick_of_two(square + 2 * pair * N, evens + 1));
    }
  }
#pragma GCC unroll 16
  for (int line = 0; line < N; ++line) store<N>(line_out(line), load<N>(square + line * N));
}

// Whole squares go through the vector registers, and the rest one by one.
template <class T>
GP_HOT void interleave_places(const Interleaving<T> p, Span places) {
  constexpr int N = Simd<T>::N;
  const auto apart = [&](Index lane, Index at) { return p.apart + p.members[lane] * p.size + at; };
  const auto together = [&](Index lane, Index at) { return p.together + at * p.lanes + lane; };
  const Index square_lanes = p.count / N * N, square_end = places.end - places.size() % N;
  for (Index lane = 0; lane < square_lanes; lane += N) {
    for (Index at = places.begin; at < square_end; at += N) {
      const auto of_member = [&](int line) { return apart(lane + line, at); };
      const auto of_place = [&](int line) { return together(lane, at + line); };
      p.is_reverse ? transpose<T>(of_place, of_member) : transpose<T>(of_member, of_place);
    }
  }
  for (Index lane = 0; lane < p.count; ++lane) {
    const Index first = lane < square_lanes ? square_end : places.begin;
    T *own = apart(lane, 0), *shared = together(lane, 0);
    if (p.is_reverse) {
      for (Index at = first; at < places.end; ++at) own[at] = shared[at * p.lanes];
    } else {
      for (Index at = first; at < places.end; ++at) shared[at * p.lanes] = own[at];
    }
  }
}

}  // namespace

template <class T>
void Images<T>::interleave(const Interleaving<T>& p, Workspace& space, Interrupt& interrupt) {
  constexpr Index kAtOnce = 128;  // places, whose lanes stay in cache
  const Team team = team_for(1.0 * p.size * p.lanes, space, interrupt);
  team.split(p.size, p.lanes, [&](Span own, Index) {
    for (Index first = own.begin; first < own.end; first += kAtOnce) {
      const Span places{first, std::min(first + kAtOnce, own.end)};
      if (!p.is_reverse && p.count < p.lanes) {
        std::fill_n(p.together + first * p.lanes, places.size() * p.lanes, T(0));
      }
      interleave_places(p, places);
    }
  });
}

template <class T>
void Images<T>::smear(const Exchange<T>& p, Workspace& space, Interrupt& interrupt) {
  const Team team = team_of(p, space, interrupt);
  with_lanes<T>(p.lanes, [&](auto lanes) {
    using Kernel = Smear<T, lanes>;
    const Regions regions{p.rows, p.columns, Kernel::kSide};
    team.run(regions.count(), [&](Index number, int) { Kernel(p).fill(regions[number]); });
  });
}

template <class T>
void Images<T>::find_descent(const Descent<T>& p, Workspace& space, Interrupt& interrupt) {
  for_lines(p, space, interrupt, [&](Index number, const Line& line, auto is_volume) GP_HOT {
    const T *x = p.x + number * p.columns, smoothing = p.smoothings[line.member];
    T* direction = p.directions + number * p.columns;
    for_pixels(p, line, [=](Index column, Neighbours to) {
      direction[column] = descent_at(x + column, to, smoothing, is_volume);
    });
    p.squares[2 * number] = sum_of_squares(x, p.columns);
    p.squares[2 * number + 1] = sum_of_squares(direction, p.columns);
  });
}

template <class T>
void Images<T>::descend(const Descent<T>& p, Workspace& space, Interrupt& interrupt) {
  for_lines(p, space, interrupt, [&](Index number, const Line& line, auto) {
    const Index columns = p.columns;
    const T *direction = p.directions + number * columns, length = p.lengths[line.member];
    T *x = p.x + number * columns, peak = 0;
#pragma omp simd
    for (Index at = 0; at < columns; ++at) x[at] += length * direction[at];
    confine_line(p, number, line);
#pragma omp simd reduction(max : peak)
    for (Index at = 0; at < columns; ++at) peak = larger(peak, larger(x[at], -x[at]));
    p.peaks[number] = peak;
  });
}

template <class T>
void Images<T>::follow_flow(const Smoothing<T>& given, Workspace& space, Interrupt& interrupt) {
  for_lines(given, space, interrupt, [&](Index number, const Line& line, auto is_volume) GP_HOT {
    const Smoothing<T> p = given;  // which the stores to x cannot change
    const Index first = number * p.columns;
    for_pixels(p, line, [&](Index column, Neighbours to) {
      p.x[first + column] = following_flow(p, first + column, to, is_volume);
    });
    confine_line(p, number, line);
  });
}

template <class T>
void Images<T>::turn_flow(const Smoothing<T>& given, Workspace& space, Interrupt& interrupt) {
  for_lines(given, space, interrupt, [&](Index number, const Line& line, auto is_volume) GP_HOT {
    const Smoothing<T> p = given;
    const Index first = number * p.columns;
    for_pixels(p, line, [&](Index column, Neighbours to) {
      turn_flow_at(p, first + column, to, is_volume);
    });
  });
}

template struct Images<float>;
template struct Images<double>;

}  // namespace gpuproj
