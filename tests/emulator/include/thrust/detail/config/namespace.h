// CuPy's complex numbers want these two macros from Thrust, and nothing else of it.
#pragma once
#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
