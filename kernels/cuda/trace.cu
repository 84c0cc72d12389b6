// Rows of a scan's matrix, made on the device: a warp to a ray, a lane to a step.
#include "../common/trace.h"
#include "tiles.cuh"

using namespace gpuproj;

template <class T>
__global__ void GP_STREAMING trace_rays(const Rays<T> rays) {
  const Index warps = Index{gridDim.x} * kWarps;
  for (Index ray = Index{blockIdx.x} * kWarps + threadIdx.x / kWarp; ray < rays.count;
       ray += warps) {
    const Tracer<T> tracer(rays, ray);
    const Index first_level = larger<Index>(tracer.path.height >> rays.bits, 0);
#pragma unroll 1
    for (Index step = threadIdx.x % kWarp; step < tracer.path.steps; step += kWarp) {
      // Each step and each climb adds one entry, so the place needs no scan. Corners store zeros.
      const auto put = [&](Index level, double part) {
        const Index at = rays.offsets[ray] + step + level - first_level;
        rays.values[at] = T(part * tracer.length);
        rays.columns[at] = tracer.column(step, level);
      };
      const Crossing crossing = tracer.cross(step);
      if (tracer.holds(crossing.level)) put(crossing.level, crossing.part);
      if (crossing.climbs && tracer.holds(crossing.level + 1))
        put(crossing.level + 1, 1 - crossing.part);
    }
  }
}
