// Makes the tiled copies that tiles.h describes.
//
// Each is made from strips of A's rows in two passes: one counts the entries of every segment,
// which settles where they go, and one puts them there.
#include <cstring>
#include <numeric>
#include <utility>

#include "tiles.h"

namespace gpuproj {
namespace {

constexpr Index kWidestTile = Index{1} << (8 * sizeof(Local));

// Shorter segments spend more on their outputs than a narrow tile saves on the inputs.
constexpr double kGoodSegment = 7, kWorstSegment = 2;

// Hands out the Tiles' memory, to any thread.
struct Arena {
  char* memory;
  Index capacity;
  std::atomic<Index> used{0};

  char* take(Index bytes) {
    const Index at = used.fetch_add(bytes);
    if (at + bytes > capacity) throw std::bad_alloc();
    return memory + at;
  }
};

struct Segment {
  Local output;
  std::uint32_t size;
  char** cursor;  // is set to where its first entry goes
};

// A cursor is the address of a step, plus the segment's place in its slice. Every part of a patch
// takes a multiple of kSlice bytes, so the place is the cursor's remainder.
template <class T>
GP_INLINE void put(char*& cursor, Index input, T value) {
  static_assert(sizeof(SliceStep<T>) % kSlice == 0);
  const int place = reinterpret_cast<std::uintptr_t>(cursor) % kSlice;
  auto* step = reinterpret_cast<SliceStep<T>*>(cursor - place);
  step->values[place] = value;
  step->inputs[place] = static_cast<Local>(input);
  cursor += sizeof(SliceStep<T>);
}

// What one thread has made so far.
template <class T>
class PatchMaker {
 public:
  // Lays out a patch that is all zeros so far, and sets its segments' cursors.
  void add(Index tile, Index band, const std::vector<Segment>& segments, Arena& arena) {
    if (segments.empty()) return;
    sort_longest_first(segments);
    const Index size = sorted_.size(), slices = (size + kSlice - 1) / kSlice;
    counts_.assign(slices, 0);
    for (Index k = 0; k < size; ++k)
      counts_[k / kSlice] = std::max(counts_[k / kSlice], sorted_[k].size);
    Index bytes = Patch::bytes_of_counts(slices) + slices * kSlice * sizeof(Local);
    for (const Index count : counts_) bytes += count * sizeof(SliceStep<T>);

    char* next = arena.take(bytes);
    std::memset(next, 0, bytes);
    patches.push_back({tile, band, slices, next});
    work.push_back(bytes);
    std::memcpy(next, counts_.data(), slices * sizeof(std::uint32_t));
    next += Patch::bytes_of_counts(slices);
    for (Index slice = 0; slice < slices; ++slice) {
      auto* outputs = reinterpret_cast<Local*>(next);
      next += kSlice * sizeof(Local);
      for (Index k = slice * kSlice; k < std::min(size, (slice + 1) * kSlice); ++k) {
        outputs[k % kSlice] = sorted_[k].output;
        *sorted_[k].cursor = next + k % kSlice;
      }
      next += counts_[slice] * sizeof(SliceStep<T>);
    }
  }

  std::vector<Patch> patches;
  std::vector<Index> work;  // of each patch

 private:
  // By counting. Long segments only need to be near others of their length.
  void sort_longest_first(const std::vector<Segment>& segments) {
    constexpr std::uint32_t kClasses = 256, kExact = 128, kCoarseStep = 16;
    const auto class_of = [=](const Segment& segment) {
      const std::uint32_t size = segment.size;
      const std::uint32_t rank = size < kExact ? size : kExact + (size - kExact) / kCoarseStep;
      return kClasses - 1 - std::min(rank, kClasses - 1);
    };
    std::array<int, kClasses + 1> starts{};
    for (const Segment& segment : segments) ++starts[class_of(segment) + 1];
    for (std::uint32_t k = 0; k < kClasses; ++k) starts[k + 1] += starts[k];
    sorted_.resize(segments.size());
    for (const Segment& segment : segments) sorted_[starts[class_of(segment)]++] = segment;
  }

  std::vector<Segment> sorted_;
  std::vector<std::uint32_t> counts_;
};

// A's own copy. A strip is a band.
template <class T>
class ForwardMaker : public PatchMaker<T> {
 public:
  static Index strip_rows(int) { return kBand; }
  static Index own_bytes(const Csr<T>&) { return 0; }

  ForwardMaker(const Csr<T>& a, int shift)
      : a_(a), shift_(shift), by_tile_((a.n >> shift) + 1), found_(by_tile_.size()) {}

  void add_strip(Index band, Span rows, Arena& arena) {
    const Index most = offset_of(a_, rows.end) - offset_of(a_, rows.begin);
    cursors_.resize(std::min<Index>(most, rows.size() * by_tile_.size()));
    segment_tiles_.clear(), row_ends_.clear(), used_tiles_.clear();
    for (Index i = rows.begin; i < rows.end; ++i) count_row(i, static_cast<Local>(i - rows.begin));
    for (const int tile : used_tiles_) {
      this->add(tile, band, by_tile_[tile], arena);
      by_tile_[tile].clear();
    }
    Index segment = 0;
    for (Index i = rows.begin; i < rows.end; ++i) {
      for (; segment < row_ends_[i - rows.begin]; ++segment)
        found_[segment_tiles_[segment]] = cursors_[segment];
      for_runs(i, [&](int tile, Span run) {
        char* cursor = found_[tile];
        for (Index k = run.begin; k < run.end; ++k)
          put(cursor, a_.columns[k] - (tile << shift_), a_.values[k]);
        found_[tile] = cursor;
      });
    }
  }

 private:
  // Calls visit(tile, entries) for the runs of a row's entries that lie in one tile.
  template <class F>
  GP_INLINE void for_runs(Index i, F visit) const {
    const Span row = entries_of(a_, 0, i);
    for (Index first = row.begin, end; first < row.end; first = end) {
      const int tile = a_.columns[first] >> shift_;
      for (end = first + 1; end < row.end && a_.columns[end] >> shift_ == tile;) ++end;
      visit(tile, Span{first, end});
    }
  }

  void count_row(Index i, Local output) {
    for_runs(i, [&](int tile, Span run) {
      std::vector<Segment>& segments = by_tile_[tile];
      if (segments.empty()) used_tiles_.push_back(tile);
      if (segments.empty() || segments.back().output != output) {
        segments.push_back({output, 0, &cursors_[segment_tiles_.size()]});
        segment_tiles_.push_back(tile);
      }
      segments.back().size += run.size();
    });
    row_ends_.push_back(segment_tiles_.size());
  }

  const Csr<T>& a_;
  const int shift_;
  std::vector<std::vector<Segment>> by_tile_;
  std::vector<char*> found_;  // [tile]: the cursor of the present row's segment
  std::vector<int> used_tiles_;
  std::vector<char*> cursors_;      // these two for each segment of the strip, row by row
  std::vector<int> segment_tiles_;  //
  std::vector<Index> row_ends_;
};

// The transpose's copy. A strip is a tile.
template <class T>
class BackwardMaker : public PatchMaker<T> {
 public:
  static Index strip_rows(int shift) { return Index{1} << shift; }
  static Index own_bytes(const Csr<T>& a) { return a.n * (sizeof(char*) + sizeof(std::uint32_t)); }

  BackwardMaker(const Csr<T>& a, int)
      : a_(a), sizes_(a.n), cursors_(a.n), is_used_(a.n / kBand + 1) {}

  void add_strip(Index tile, Span rows, Arena& arena) {
    const int* columns = a_.columns;
    std::uint32_t* sizes = sizes_.data();
    int* is_used = is_used_.data();
    for (Index k = offset_of(a_, rows.begin), end = offset_of(a_, rows.end); k < end; ++k) {
      ++sizes[columns[k]];
      is_used[unsigned(columns[k]) / kBand] = true;
    }
    for (Index band = 0; band * kBand < a_.n; ++band) {
      if (!std::exchange(is_used[band], false)) continue;
      segments_.clear();
      for (Index j = band * kBand; j < std::min((band + 1) * kBand, a_.n); ++j) {
        if (sizes[j])
          segments_.push_back({Local(j % kBand), std::exchange(sizes[j], 0), &cursors_[j]});
      }
      this->add(tile, band, segments_, arena);
    }
    char** cursors = cursors_.data();
    const T* values = a_.values;
    for (Index i = rows.begin; i < rows.end; ++i) {
      const Span row = entries_of(a_, 0, i);
      for (Index k = row.begin; k < row.end; ++k)
        put(cursors[columns[k]], i - rows.begin, values[k]);
    }
  }

 private:
  const Csr<T>& a_;
  std::vector<std::uint32_t> sizes_;  // these two for each column
  std::vector<char*> cursors_;        //
  std::vector<int> is_used_;          // [band]
  std::vector<Segment> segments_;
};

// The mean segment of the forward copy, over a sample of the rows.
template <class T>
double forward_segment(const Csr<T>& a, int shift) {
  Index entries = 0, segments = 0;
  std::vector<Index> last_row((a.n >> shift) + 1, -1);
  for (Index i = 0; i < a.m; i += a.m / 257 + 1) {
    const Span row = entries_of(a, 0, i);
    for (Index k = row.begin; k < row.end; ++k)
      segments += std::exchange(last_row[a.columns[k] >> shift], i) != i;
    entries += row.size();
  }
  return entries / (segments + 1e-9);
}

// That of the backward copy, over two tiles away from A's ends, where rows are often untypical.
template <class T>
double backward_segment(const Csr<T>& a, int shift) {
  const Index tiles = ((a.m - 1) >> shift) + 1;
  Index entries = 0, segments = 0;
  std::vector<char> is_used(a.n);
  for (const Index tile : {tiles / 5, tiles * 3 / 5}) {
    const Span span{offset_of(a, tile << shift), offset_of(a, std::min((tile + 1) << shift, a.m))};
    std::fill(is_used.begin(), is_used.end(), false);
    for (Index k = span.begin; k < span.end; ++k) is_used[a.columns[k]] = true;
    segments += std::count(is_used.begin(), is_used.end(), true);
    entries += span.size();
  }
  return entries / (segments + 1e-9);
}

// The narrowest tile whose segments are good, as a power of two; 0 if none is worth having.
template <class F>
int tile_shift(Index inputs, bool is_for_many, F mean_segment) {
  // One member's tile fits the first cache, and that of a full group the second.
  for (int shift = is_for_many ? 11 : 12; Index{1} << shift < kWidestTile; ++shift) {
    if (inputs <= Index{2} << shift) return shift + 1;  // two tiles are no better than one
    if (mean_segment(shift) >= kGoodSegment) return shift;
  }
  return mean_segment(16) >= kWorstSegment ? 16 : 0;
}

template <class Maker, class T>
bool make_copy(const Csr<T>& a, int shift, Team team, Arena& arena, TiledCopy& copy) {
  team.size = std::min(team.size, most_with_own(a, Maker::own_bytes(a)));
  const Index rows = Maker::strip_rows(shift), strips = (a.m + rows - 1) / rows;
  std::vector<std::unique_ptr<Maker>> makers(team.size);
  std::atomic<bool> is_too_large{false};
  team.run(strips, [&](Index strip, int thread) {
    try {
      if (!makers[thread]) makers[thread] = std::make_unique<Maker>(a, shift);
      if (!is_too_large)
        makers[thread]->add_strip(strip, {strip * rows, std::min((strip + 1) * rows, a.m)}, arena);
    } catch (const std::bad_alloc&) {
      is_too_large = true;
    }
  });
  if (is_too_large || team.interrupt.raised()) return false;

  copy.tile_width = Index{1} << shift;
  copy.work_before.assign(copy.bands() + 1,
                          kBand * kCacheLine);  // what the outputs cost by themselves
  copy.work_before[0] = 0;
  for (const auto& maker : makers) {
    for (size_t k = 0; maker && k < maker->patches.size(); ++k) {
      copy.patches.push_back(maker->patches[k]);
      copy.work_before[maker->patches[k].band + 1] += maker->work[k];
      copy.tiles = std::max(copy.tiles, maker->patches[k].tile + 1);
    }
  }
  std::partial_sum(copy.work_before.begin(), copy.work_before.end(), copy.work_before.begin());
  std::sort(copy.patches.begin(), copy.patches.end());
  return true;
}

}  // namespace

template <class T>
void make_tiles(const Tiling<T>& a, Workspace& space, Interrupt& interrupt) {
  const int forward =
      tile_shift(a.n, a.is_for_many, [&](int shift) { return forward_segment(a, shift); });
  const int backward =
      tile_shift(a.m, a.is_for_many, [&](int shift) { return backward_segment(a, shift); });
  if (!forward || !backward) return;

  Tiles made;
  made.forward.outputs = a.m;
  made.backward.outputs = a.n;
  // What is not used of it is never touched, and so takes no memory.
  Arena arena{made.memory.reserve<char>(a.most_bytes, Buffer::kHugePages), a.most_bytes};
  const Team team = team_for(offset_of(a, a.m), space, interrupt);
  if (!make_copy<ForwardMaker<T>>(a, forward, team, arena, made.forward)) return;
  if (!make_copy<BackwardMaker<T>>(a, backward, team, arena, made.backward)) return;
  made.bytes =
      arena.used + (made.forward.patches.size() + made.backward.patches.size()) * sizeof(Patch);
  if (made.bytes <= a.most_bytes) *reinterpret_cast<Tiles*>(a.tiles) = std::move(made);
}

template void make_tiles(const Tiling<float>&, Workspace&, Interrupt&);
template void make_tiles(const Tiling<double>&, Workspace&, Interrupt&);

}  // namespace gpuproj
