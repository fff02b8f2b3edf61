// What all kernels share. They use only C's library and allocate nothing, so any C++ compiler will do.
#pragma once
#include <math.h>
#include <stdint.h>

// library.py reads the declarations that begin with KERNEL.
#if defined(_WIN32)
#define KERNEL extern "C" __declspec(dllexport) void
#else
#define KERNEL extern "C" void
#endif

// A second copy of a loop, for processors with wider vectors. The loader picks one.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default")))
#else
#define WIDE
#endif

using Index = int64_t;

template <class T> inline bool is_finite(T x) { return x - x == 0; }
template <class T> inline T larger(T a, T b) { return b > a ? b : a; }  // a, if either is NaN
template <class T> inline T smaller(T a, T b) { return b < a ? b : a; }
inline double root(double x) { return sqrt(x); }
inline float root(float x) { return sqrtf(x); }

template <class T> struct Vector {
  T x, y, z;
  Vector operator+(Vector b) const { return {x + b.x, y + b.y, z + b.z}; }
  Vector operator-(Vector b) const { return {x - b.x, y - b.y, z - b.z}; }
  Vector operator*(T factor) const { return {x * factor, y * factor, z * factor}; }
  Vector operator/(T divisor) const { return {x / divisor, y / divisor, z / divisor}; }
  void operator+=(Vector b) { *this = *this + b; }
};
using V = Vector<double>;
using Vf = Vector<float>;

template <class T> inline T dot(Vector<T> a, Vector<T> b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
template <class T> inline T norm(Vector<T> a) { return root(dot(a, a)); }
template <class T> inline Vector<T> unit(Vector<T> a) { return a * (1 / norm(a)); }

// Vector i of a (3, n) array, and of an (n, 3) one.
template <class T> inline Vector<T> column(const T* a, Index n, Index i) { return {a[i], a[n + i], a[2 * n + i]}; }
template <class T> inline Vector<T> row(const T* a, Index i) { return {a[3 * i], a[3 * i + 1], a[3 * i + 2]}; }
template <class T> inline void set_column(T* a, Index n, Index i, Vector<T> v) {
  a[i] = v.x, a[n + i] = v.y, a[2 * n + i] = v.z;
}
template <class T, class U> inline void set_row(T* a, Index i, Vector<U> v) {
  a[3 * i] = T(v.x), a[3 * i + 1] = T(v.y), a[3 * i + 2] = T(v.z);
}
