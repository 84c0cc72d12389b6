// A matrix as rows, its blocks, and what is computed from those alone.
#pragma once

#include "base.h"

namespace gpuproj {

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

// An array with a row for each member, or with one for all.
struct PerMember {
  const double* values;  // null: there is none
  Index stride;
};

// Block b is the slots starts[b] to starts[b + 1], and slot s holds the row rows[s].
struct Blocks {
  const Index* starts;
  const int* rows;  // null: slot s holds row s
  Index count;
  Index slots;
  Index longest;  // slots in the largest block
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

// sum_j s_j a_ij^2 for each slot, where s_j counts column j's nonzeros in the slot's block.
template <class T>
struct CavNorms : Csr<T> {
  Blocks blocks;
  Index matrices;
  double* norms;  // [matrix, slot]; they start as zeros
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

GP_INLINE const double* row_for(const PerMember& array, Index member) {
  return array.values ? array.values + member * array.stride : nullptr;
}

GP_INLINE Index row_of(const Blocks& blocks, Index slot) {
  return blocks.rows ? blocks.rows[slot] : slot;
}

GP_INLINE Span slots_of(const Blocks& blocks, Index block) {
  return {blocks.starts[block], blocks.starts[block + 1]};
}

}  // namespace gpuproj
