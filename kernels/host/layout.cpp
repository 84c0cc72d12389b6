// Where a Cholesky factor has entries.
#include <utility>

#include "cholesky.h"

namespace gpuproj {
namespace {

constexpr int kWidestPanel = 64;

// A wider panel is quicker, and so is worth some zeros.
bool is_worth_joining(int width, Index height, Index zeros) {
  return zeros <= 8 || zeros <= (width < 8 ? 0.25 : 0.08) * width * height;
}

// For each step of an order, the first later one that its column reaches.
std::vector<int> elimination_tree(const Graph& graph, const std::vector<int>& order) {
  std::vector<int> steps(order.size()), parents(order.size(), kNone), roots(order.size(), kNone);
  for (int k = 0; k < graph.count(); ++k) steps[order[k]] = k;
  for (int k = 0; k < graph.count(); ++k) {
    graph.for_neighbours(order[k], [&](int node) {
      for (int i = steps[node]; i < k;) {
        const int above = std::exchange(roots[i], k);
        if (above == kNone) parents[i] = k;
        i = above == kNone ? k : above;
      }
    });
  }
  return parents;
}

}  // namespace

Cholesky::Cholesky(const Graph& graph, const std::vector<int>& order, int border) {
  lay_out(graph, rank_in_postorder(graph, order), border);
}

// Gives each subtree consecutive ranks, and returns the parents by rank.
std::vector<int> Cholesky::rank_in_postorder(const Graph& graph, const std::vector<int>& order) {
  const int count = graph.count();
  const std::vector<int> parents = elimination_tree(graph, order);
  std::vector<int> sizes(count, 1), next_free(count), ranked_parents(count, kNone);
  for (int k = 0; k < count; ++k) {
    if (parents[k] != kNone) sizes[parents[k]] += sizes[k];
  }
  ranks_.resize(count);
  for (int k = count - 1, free_for_roots = count - 1; k >= 0; --k) {
    int& free = parents[k] == kNone ? free_for_roots : next_free[parents[k]];
    const int rank = ranks_[order[k]] = free;
    free -= sizes[k];
    next_free[k] = rank - 1;
    if (parents[k] != kNone) ranked_parents[rank] = ranks_[order[parents[k]]];
  }
  return ranked_parents;
}

// A column has the rows of its own entries and those of its children. Columns join in a run while
// each is the parent of the last and brings few new rows.
void Cholesky::lay_out(const Graph& graph, const std::vector<int>& parents, int border) {
  const int count = graph.count();
  std::vector<int> nodes(count), marks(count, kNone);
  std::vector<int> run, fresh;  // rows
  std::vector<int> unclaimed;   // the last panels of the runs whose parents are yet to come
  for (int node = 0; node < count; ++node) nodes[ranks_[node]] = node;
  int first = 0;
  Index zeros = 0;
  const auto end_run = [&](int end) {
    std::sort(run.begin(), run.end());
    for (int k = 0; k < border; ++k) run.push_back(count + k);
    add_panels(first, end - first, run);
    run.resize(run.size() - border);
  };
  const auto last_column = [&](int p) { return panels_[p].first + panels_[p].width - 1; };

  for (int j = 0; j < count; ++j) {
    const bool continues = j > 0 && parents[j - 1] == j;
    if (j > 0 && !continues) {
      end_run(j);
      if (parents[j - 1] != kNone) unclaimed.push_back(int(panels_.size()) - 1);
      run.clear();
      first = j, zeros = 0;
    }
    fresh.clear();
    const auto take = [&](int i) {
      if (i >= j && i < count && std::exchange(marks[i], first) != first) fresh.push_back(i);
    };
    take(j);
    graph.for_neighbours(nodes[j], [&](int node) { take(ranks_[node]); });
    for (; !unclaimed.empty() && parents[last_column(unclaimed.back())] == j;
         unclaimed.pop_back()) {
      const Panel& child = panels_[unclaimed.back()];
      for (int k = child.width; k < child.height; ++k) take(rows_[child.rows + k]);
    }
    zeros += Index(fresh.size()) * (j - first);
    if (!fresh.empty() && !is_worth_joining(j - first + 1, run.size() + fresh.size(), zeros)) {
      end_run(j);
      run.erase(run.begin(), run.begin() + (j - first));
      first = j, zeros = 0;
      for (const int i : run) marks[i] = first;
      for (const int i : fresh) marks[i] = first;
    }
    run.insert(run.end(), fresh.begin(), fresh.end());
  }
  if (count) end_run(count);

  run.clear();
  for (int k = 0; k < border; ++k) run.push_back(count + k);
  add_panels(count, border, run);
}

void Cholesky::add_panels(int first, int width, const std::vector<int>& rows) {
  const Index start = rows_.size();
  rows_.insert(rows_.end(), rows.begin(), rows.end());
  for (int done = 0; done < width; done += kWidestPanel) {
    const int own = std::min(kWidestPanel, width - done), height = int(rows.size()) - done;
    panel_of_.insert(panel_of_.end(), own, int(panels_.size()));
    panels_.push_back({first + done, own, height, start + done, cells_});
    cells_ += Index{own} * height;
    products_ += (std::pow(height, 3) - std::pow(height - own, 3)) / 6;
  }
}

}  // namespace gpuproj
