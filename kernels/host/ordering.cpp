// Greedy elimination on the quotient graph, with the approximate degrees of Amestoy, Davis and Duff
// (1996) and the approximate fill of Rothberg and Eisenstat (1998).
//
// An eliminated node becomes a clique: the list of its neighbours, who are now all joined. So each
// node has some cliques and some plain neighbours. Nodes with the same of both move as one.
#include "ordering.h"

#include <utility>

namespace gpuproj {
namespace {

// Nodes by a small whole-numbered score.
class Buckets {
 public:
  explicit Buckets(int count) : firsts_(count + 1, kNone), links_(count) {}

  void insert(int node, int score) {
    links_[node] = {kNone, firsts_[score], score};
    if (firsts_[score] != kNone) links_[firsts_[score]].previous = node;
    firsts_[score] = node;
    least_ = std::min(least_, score);
  }

  void remove(int node) {
    const auto [previous, next, score] = links_[node];
    (previous == kNone ? firsts_[score] : links_[previous].next) = next;
    if (next != kNone) links_[next].previous = previous;
  }

  int take_least() {
    while (firsts_[least_] == kNone) ++least_;
    const int node = firsts_[least_];
    remove(node);
    return node;
  }

 private:
  struct Link {
    int previous, next, score;
  };
  std::vector<int> firsts_;
  std::vector<Link> links_;
  int least_ = 0;
};

struct Node {
  Index start;  // of its list: cliques, then plain neighbours. It never grows
  int cliques = 0, size;
  int degree;            // a bound, in the weights of others
  int follower = kNone;  // the next of the nodes that move with it
  int last_follower;
  unsigned hash = 0;
};

struct Clique {
  Index start = 0;
  int size = 0;
  int weight = 0;                       // of its members; 0 once another has swallowed it
  int outside = 0, outside_of = kNone;  // its weight outside the clique of that pivot
};

class Elimination {
 public:
  explicit Elimination(const Graph& graph)
      : lists_(graph.neighbours),
        weights_(graph.count(), 1),
        cliques_(graph.count()),
        marks_(graph.count(), kNone),
        with_hash_(graph.count(), kNone),
        next_with_hash_(graph.count()),
        buckets_(graph.count()) {
    // A node that touches nearly all would be scanned at every step, and goes last anyway.
    const double crowded = std::max(16.0, 10 * std::sqrt(graph.count()));
    for (int i = 0; i < graph.count(); ++i) {
      nodes_.push_back({graph.starts[i], 0, graph.degree(i), graph.degree(i), kNone, i});
      if (graph.degree(i) <= crowded) continue;
      weights_[i] = 0;
      deferred_.push_back(i);
    }
    left_ = graph.count() - static_cast<int>(deferred_.size());
    for (int i = graph.count() - 1; i >= 0; --i) {
      graph.for_neighbours(i, [&](int k) { nodes_[i].degree -= !weights_[k]; });
      if (weights_[i]) buckets_.insert(i, nodes_[i].degree);
    }
  }

  std::vector<int> run(double most_products, Interrupt& interrupt) {
    double products = 0;
    for (Index step = 0; left_ > 0; ++step) {
      const int pivot = buckets_.take_least(), before = left_;
      eliminate(pivot);
      const double width = before - left_, below = cliques_[pivot].weight + deferred_.size();
      products += (std::pow(width + below, 3) - std::pow(below, 3)) / 6;
      // A clique ends as a dense corner, at the least.
      if (products + std::pow(below, 3) / 6 > most_products || interrupt.poll(16 * step + 15))
        return {};
    }
    order_.insert(order_.end(), deferred_.begin(), deferred_.end());
    return std::move(order_);
  }

 private:
  void eliminate(int pivot) {
    retire(pivot);
    gather_front(pivot);
    measure_cliques(pivot);
    for (const int i : front_) update(i, pivot);
    merge_alike();
    settle(pivot);
  }

  void retire(int node) {
    left_ -= weights_[node];
    weights_[node] = 0;
    for (int i = node; i != kNone; i = nodes_[i].follower) order_.push_back(i);
  }

  // The pivot's neighbours, marked with the stamp. Its cliques are swallowed.
  void gather_front(int pivot) {
    front_.clear();
    ++stamp_;
    const auto take = [&](int i) {
      if (!weights_[i] || marks_[i] == stamp_) return;
      marks_[i] = stamp_;
      front_.push_back(i);
      buckets_.remove(i);
    };
    const Node& node = nodes_[pivot];
    const int* list = lists_.data() + node.start;
    for (int k = 0; k < node.cliques; ++k) {
      Clique& clique = cliques_[list[k]];
      for (int l = 0; clique.weight && l < clique.size; ++l) take(members_[clique.start + l]);
      clique.weight = 0;
    }
    for (int k = node.cliques; k < node.size; ++k) take(list[k]);
  }

  void measure_cliques(int pivot) {
    for (const int i : front_) {
      const int* list = lists_.data() + nodes_[i].start;
      for (int k = 0, weight = weights_[i]; k < nodes_[i].cliques; ++k) {
        Clique& clique = cliques_[list[k]];
        clique.outside = (clique.outside_of == pivot ? clique.outside : clique.weight) - weight;
        clique.outside_of = pivot;
      }
    }
  }

  // Drops from a node's list what the new clique covers, and adds that. The degree leaves it out.
  void update(int i, int pivot) {
    Node& node = nodes_[i];
    int* list = lists_.data() + node.start;
    int kept = 0;
    Index degree = 0;
    unsigned hash = 0;
    for (int k = 0; k < node.cliques; ++k) {
      Clique& clique = cliques_[list[k]];
      if (clique.outside <= 0) clique.weight = 0;
      if (!clique.weight) continue;
      degree += clique.outside;
      hash += list[kept++] = list[k];
    }
    const int cliques = kept;
    for (int k = node.cliques; k < node.size; ++k) {
      const int other = list[k], weight = marks_[other] == stamp_ ? 0 : weights_[other];
      degree += weight;
      hash += weight ? other : 0;
      list[kept] = other;
      kept += weight != 0;
    }
    if (!kept) return retire(i);  // it has no neighbour that the pivot has not
    list[kept] = list[cliques];
    list[cliques] = pivot;
    node.cliques = cliques + 1;
    node.size = kept + 1;
    node.degree = static_cast<int>(std::min<Index>(node.degree, degree));
    node.hash = hash % with_hash_.size();
    next_with_hash_[i] = std::exchange(with_hash_[node.hash], i);
  }

  void merge_alike() {
    for (const int first : front_) {
      if (!weights_[first]) continue;
      int i = std::exchange(with_hash_[nodes_[first].hash], kNone);
      for (; i != kNone && next_with_hash_[i] != kNone; i = next_with_hash_[i]) {
        if (weights_[i]) merge_into(i);
      }
    }
  }

  void merge_into(int i) {
    Node& node = nodes_[i];
    ++stamp_;
    for (int k = 0; k < node.size; ++k) marks_[lists_[node.start + k]] = stamp_;
    for (int j = next_with_hash_[i]; j != kNone; j = next_with_hash_[j]) {
      const Node& other = nodes_[j];
      if (!weights_[j] || other.size != node.size || other.cliques != node.cliques) continue;
      const int* list = lists_.data() + other.start;
      if (!std::all_of(list, list + other.size, [&](int k) { return marks_[k] == stamp_; }))
        continue;
      weights_[i] += std::exchange(weights_[j], 0);
      nodes_[node.last_follower].follower = j;
      node.last_follower = other.last_follower;
    }
  }

  // Stores the new clique, and scores its members by the fill that each of their nodes would cause.
  void settle(int pivot) {
    Clique& clique = cliques_[pivot];
    clique.start = members_.size();
    for (const int i : front_) {
      if (!weights_[i]) continue;
      members_.push_back(i);
      ++clique.size;
      clique.weight += weights_[i];
    }
    for (int k = 0; k < clique.size; ++k) {
      const int i = members_[clique.start + k], joined = clique.weight - weights_[i];
      const double degree = nodes_[i].degree =
          std::min(nodes_[i].degree + joined, left_ - weights_[i]);
      const double fill = std::max(degree * degree - 1.0 * joined * joined, 0.0) / weights_[i];
      buckets_.insert(i, static_cast<int>(std::sqrt(fill)));
    }
  }

  std::vector<Node> nodes_;
  std::vector<int> lists_;
  std::vector<int> weights_;     // how many nodes each stands for; 0 if it is out of the graph
  std::vector<Clique> cliques_;  // by their pivots
  std::vector<int> members_;
  std::vector<int> front_, marks_;
  int stamp_ = 0;
  std::vector<int> with_hash_, next_with_hash_;
  Buckets buckets_;
  int left_;
  std::vector<int> order_, deferred_;
};

}  // namespace

std::vector<int> least_fill_order(const Graph& graph, double most_products, Interrupt& interrupt) {
  return Elimination(graph).run(most_products, interrupt);
}

}  // namespace gpuproj
