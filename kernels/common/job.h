// What the host hands to a kernel. Python reads these declarations to lay out the arguments, so
// every field is eight bytes wide (a pointer, an Index or a double) and has a line to itself.
#pragma once

#ifdef __CUDACC__
#define GP_INLINE __device__ __forceinline__
#else
#include <math.h>
#define GP_INLINE inline __attribute__((always_inline))
#endif

namespace gpuproj {

using Index = long long;

// Rows longer than this are summed in double whatever the type of their values.
constexpr Index kLongRow = 4096;

// One m x n matrix, or one for each member, stacked.
template <class T>
struct Csr {
  const T* values;
  const int* columns;      // null: the rows are dense
  const int* offsets32;    // one of these two is set
  const Index* offsets64;  //
  Index m;
  Index n;
  Index stacked;  // 1: member b owns rows b m to (b + 1) m; 0: the members share the matrix
};

// The sweeps to run, and what they report. Arrays marked [live] follow the list `members`;
// all other per-member arrays are indexed by the member itself.
template <class T>
struct Job : Csr<T> {
  const double* exact;  // the caller's values if `values` are rounded from them, else null

  // Limits. A stride leads from one member to the next, and is 0 where they share an array.
  const double* lower;
  const double* upper;
  const T* low;  // low and high are both null if there is no box
  const T* high;
  Index lower_stride;
  Index upper_stride;
  Index low_stride;
  Index high_stride;

  // Block b is the slots starts[b] to starts[b + 1], and slot s holds the row rows[s].
  const Index* starts;
  const int* rows;  // null: slot s holds row s
  Index blocks;
  Index slots;
  Index longest;  // slots in the largest block

  // Weights: M = row_weights * shares, divided by the selected shares' sum if `normalise`.
  const double* norms;           // [matrix, row]
  const double* row_weights;     // [matrix, slot]
  const double* shares;          // [row]; null: ones
  const double* column_weights;  // [matrix, column]: D, where it is known beforehand
  Index column_sums;             // Entries whose sums in the block give 1 / D; Plain: none
  Index normalise;

  // The method's other parts.
  Index select;
  Index top;
  double fraction;
  Index step;
  Index by_distance;
  Index reflect;
  Index extrapolate;
  Index strings;
  Index row_action;  // every block is one row whose step can go straight into x
  double lop;        // a block makes no update unless a proximity exceeds this

  // The plan.
  const int* members;
  Index count;
  Index sweeps;
  const int* order;  // [sweep, live, visit]
  Index visits;
  Index order_sweep_stride;
  Index order_member_stride;
  const unsigned char* awake;  // [live, block]; null: none rests
  const double* relaxations;   // [sweep]
  const double* parameters;    // [sweep]: the step rule's radius or epsilon
  const double* scales;        // [member]: multiplies the parameter; null: ones
  double target;               // a member leaves once its violation is within this; < 0: never

  // The iterates. `previous` and `ahead` are laid out like x, and null without momentum.
  T* x;
  T* previous;
  T* ahead;
  double* ages;  // [member]: sweeps since the momentum's last restart
  Index x_member_stride;
  Index x_column_stride;

  // The report.
  double* missed;       // [live]: sweeps that ended with the target missed
  double* largest;      // [live, sweep]: the largest |r| met
  double* squares;      // [live, sweep]: the sum of the r^2 met
  double* proximities;  // [live, visit]: each block's largest; null unless lopping
  double* results;      // [live] violations, or [matrix, slot] CAV norms
};

// output = f(A) input, or f(A)^T input, for `count` vectors. A shared matrix takes and gives
// [entry, vector] arrays; stacked ones [vector, entry], vector i going with matrix members[i].
template <class T>
struct Product : Csr<T> {
  const double* input;  // null: ones
  double* output;
  const int* members;
  Index count;
  Index entries;  // f
};

// Rays through a pixel grid; see trace.h.
template <class T>
struct Rays {
  const Index* paths;     // [ray, field of Path]
  const double* lengths;  // [ray]: its length within one step
  Index* offsets;         // [ray + 1]
  T* values;
  int* columns;
  Index count;
  Index bits;  // heights have this many binary places
};

struct Span {
  Index begin, end;
  GP_INLINE Index size() const { return end - begin; }
};

template <class T>
GP_INLINE Index offset_of(const Csr<T>& a, Index row) {
  return a.offsets32 ? a.offsets32[row] : a.offsets64[row];
}

template <class T>
GP_INLINE Index matrix_of(const Csr<T>& a, Index member) {
  return a.stacked * member;
}

// Where a row's entries lie in `values` and `columns`.
template <class T>
GP_INLINE Span entries_of(const Csr<T>& a, Index member, Index row) {
  const Index at = matrix_of(a, member) * a.m + row;
  return {offset_of(a, at), offset_of(a, at + 1)};
}

template <class T>
GP_INLINE int column_of(const Csr<T>& a, Span row, Index k) {
  return a.columns ? a.columns[k] : static_cast<int>(k - row.begin);
}

template <class T>
GP_INLINE Index row_of(const Job<T>& job, Index slot) {
  return job.rows ? job.rows[slot] : slot;
}

template <class T>
GP_INLINE Span slots_of(const Job<T>& job, Index block) {
  return {job.starts[block], job.starts[block + 1]};
}

template <class T>
GP_INLINE Index block_at(const Job<T>& job, Index sweep, Index live, Index visit) {
  return job.order[sweep * job.order_sweep_stride + live * job.order_member_stride + visit];
}

template <class T>
GP_INLINE bool is_awake(const Job<T>& job, Index live, Index block) {
  return !job.awake || job.awake[live * job.blocks + block];
}

// The first visit of a string. The earlier strings take the visits that are left over.
template <class T>
GP_INLINE Index string_start(const Job<T>& job, Index string) {
  const Index spare = job.visits % job.strings;
  return string * (job.visits / job.strings) + (string < spare ? string : spare);
}

// Whether a block is cheaper to finish by a pass over its entries than over all columns.
template <class T>
GP_INLINE bool is_sparse(const Job<T>& job, Index member, Span slots) {
  if (job.blocks == 1) return false;
  const Index first = entries_of(job, member, 0).begin;
  const Index entries = entries_of(job, member, job.m - 1).end - first;
  return 4.0 * entries * slots.size() < 1.0 * job.n * job.m;
}

}  // namespace gpuproj
