// Rows of a scan's matrix, made on the device: a warp to a ray, a lane to a step.
#include "../common/trace.h"
#include "tiles.cuh"

using namespace gpuproj;

template <class T>
__global__ void GP_STREAMING trace_rays(const Rays<T> rays) {
  const Index warps = Index{gridDim.x} * kWarps;
  for (Index ray = Index{blockIdx.x} * kWarps + threadIdx.x / kWarp; ray < rays.count; ray += warps) {
    const Tracer<T> tracer(rays, ray);
    for (Index step = threadIdx.x % kWarp; step < tracer.path.steps; step += kWarp) {
      tracer.template write<true>(step);
    }
  }
}
