// An order of elimination that keeps a Cholesky factor sparse.
#pragma once

#include "../cpu/threads.h"
#include "model.h"

namespace gpuproj {

constexpr int kNone = -1;  // in the place of a node or a panel

// Each edge is listed at both of its nodes, and no node is its own neighbour.
struct Graph {
  std::vector<Index> starts{0};
  std::vector<int> neighbours;

  int count() const { return static_cast<int>(starts.size()) - 1; }
  int degree(int node) const { return static_cast<int>(starts[node + 1] - starts[node]); }

  template <class F>
  void for_neighbours(int node, F visit) const {
    for (Index k = starts[node]; k < starts[node + 1]; ++k) visit(neighbours[k]);
  }
};

// The nodes, first to last. Empty if the factor would take more than so many multiplications.
std::vector<int> least_fill_order(const Graph& graph, double most_products, Interrupt& interrupt);

}  // namespace gpuproj
