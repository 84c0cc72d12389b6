// Rows of a scan's matrix. Unlike the device's, they store no zeros, so they are counted first.
#pragma once

#include <cstring>

#ifdef __AVX512F__
#include <immintrin.h>
#endif

#include "../common/trace.h"
#include "runtime.h"

namespace gpuproj {

constexpr Index kStepsAtOnce = 256;

template <class T, class F>
void for_rays(const Rays<T>& rays, Workspace& space, Interrupt& interrupt, F visit) {
  const int parts = threads_for(rays.count * 100, space.threads());
  space.pool.run(parts, parts, interrupt, [&](Index part, int) {
    const Span own = share_of({0, rays.count}, part, parts);
    for (Index ray = own.begin; ray < own.end && !interrupt.poll(ray); ++ray) {
      visit(ray, Tracer<T>(rays, ray));
    }
  });
}

// offsets[ray + 1] = the ray's nonzeros.
template <class T>
void count_rays(const Rays<T>& rays, Workspace& space, Interrupt& interrupt) {
  for_rays(rays, space, interrupt, [&](Index ray, const Tracer<T> tracer) __attribute__((flatten)) {
    const auto pixels = [&](Index step, bool may_leave) {
      const Crossing at = tracer.cross(step);
      return Index{(at.part > 0) & (!may_leave || tracer.holds(at.level))} +
             Index{(at.part < 1) & (!may_leave || tracer.holds(at.level + 1))};
    };
    const Index steps = tracer.path.steps;
    Index count = (steps > 0 ? pixels(0, true) : 0) + (steps > 1 ? pixels(steps - 1, true) : 0);
#pragma omp simd reduction(+ : count)
    for (Index step = 1; step < steps - 1; ++step) count += pixels(step, false);
    rays.offsets[ray + 1] = count;
  });
}

// Moves the entries that are not zero to the front, and counts them. The arrays are padded.
template <class T>
GP_INLINE Index drop_zeros(T* values, int* columns, Index size) {
  Index kept = 0;
#ifdef __AVX512F__
  if constexpr (sizeof(T) == 4) {
    for (Index k = 0; k < size; k += 16) {
      const __m512 some = _mm512_loadu_ps(values + k);
      const __m512i where = _mm512_loadu_si512(columns + k);
      const __mmask16 real = size - k < 16 ? (1 << (size - k)) - 1 : 0xffff;
      const __mmask16 keep = _mm512_mask_cmp_ps_mask(real, some, _mm512_setzero_ps(), _CMP_NEQ_OQ);
      _mm512_storeu_ps(values + kept, _mm512_maskz_compress_ps(keep, some));
      _mm512_storeu_si512(columns + kept, _mm512_maskz_compress_epi32(keep, where));
      kept += __builtin_popcount(keep);
    }
    return kept;
  }
#endif
  for (Index k = 0; k < size; ++k) {
    const T value = values[k];
    values[kept] = value, columns[kept] = columns[k];
    kept += value != 0;
  }
  return kept;
}

template <class T>
void trace_rays(const Rays<T>& rays, Workspace& space, Interrupt& interrupt) {
  for_rays(rays, space, interrupt, [&](Index ray, const Tracer<T> tracer) __attribute__((flatten)) {
    alignas(64) T values[2 * kStepsAtOnce];
    alignas(64) int columns[2 * kStepsAtOnce];
    Index at = rays.offsets[ray];
    for (Index first = 0; first < tracer.path.steps; first += kStepsAtOnce) {
      const Index steps = std::min(kStepsAtOnce, tracer.path.steps - first), last = 2 * steps - 1;
#pragma omp simd simdlen(16)
      for (Index s = 0; s < steps; ++s) {
        const Crossing step = tracer.cross(first + s);
        const int column = tracer.column(first + s, step.level);
        values[2 * s] = T(step.part * tracer.length);
        values[2 * s + 1] = T((1 - step.part) * tracer.length);
        columns[2 * s] = column;
        columns[2 * s + 1] = unsigned(column) + unsigned(tracer.path.level_stride);
      }
      // Only a ray's first and last step can leave the grid.
      if (!tracer.holds(tracer.cross(first).level)) values[0] = 0;
      if (!tracer.holds(tracer.cross(first + steps - 1).level + 1)) values[last] = 0;
      const Index kept = drop_zeros(values, columns, 2 * steps);
      std::memcpy(rays.values + at, values, kept * sizeof(T));
      std::memcpy(rays.columns + at, columns, kept * sizeof(int));
      at += kept;
    }
  });
}

}  // namespace gpuproj
